"""Images as PNG files. Pillow, which would do this, is not among the packages that QGIS has."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence

import numpy as np


def indexed_png(pixels: np.ndarray, colours: Sequence[str | None]) -> bytes:
    """An image from each pixel's index among the `colours`, such as "#1d2521". None is clear."""
    depth = 1 if pixels.dtype == bool else 8
    lines = np.packbits(pixels, axis=1) if depth == 1 else pixels
    chunks = {
        b"IHDR": struct.pack(">IIB4B", *pixels.shape[::-1], depth, 3, 0, 0, 0),
        b"PLTE": bytes.fromhex("".join((colour or "#000000")[1:] for colour in colours)),
        b"tRNS": bytes(255 if colour else 0 for colour in colours),
        b"IDAT": zlib.compress(np.pad(lines, ((0, 0), (1, 0))).tobytes()),  # 0: no filter.
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
