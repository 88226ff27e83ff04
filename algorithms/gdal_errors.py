"""GDAL's failures as `OSError`, whether or not another plugin has switched its exceptions on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from osgeo import gdal


@contextmanager
def gdal_errors() -> Iterator[None]:
    """Raise `OSError` if GDAL reports a failure inside the `with` block."""
    failures: list[str] = []

    def note(severity: int, number: int, message: str) -> None:
        if severity >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(note)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    except (AttributeError, TypeError):
        # Without exceptions GDAL returns None, and the next line trips over that.
        if not failures:
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise OSError(failures[0])
