"""The end of every report: the run's settings, how to repeat it, its log and the versions."""

from __future__ import annotations

import configparser
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from ...job.log import Log
from ...job.wording import tr
from .markup import Html, bullets, element, note, table

_LOGIN = re.compile(
    r"(?<=://)[^/@\s]+@|\w*(?:password|pwd|token|api_?key)=(?:'(?:\\.|[^'])*'|[^\s&;|]*)", re.I
)


class Provenance(NamedTuple):
    """What only the front end knows of a run: its `title`, and the `program` that ran it.

    Each of the `settings` has its label, its name in scripts, and its value. The `command` repeats
    the run, with the `advice` beside it.
    """

    title: str
    settings: Sequence[tuple[str, str, str]]
    command: str
    advice: str
    program: str


def settings_content(provenance: Provenance, log: Log) -> list[Html]:
    """The content of the section "Inputs and settings"."""
    rows = [(label, element("code", name), value) for label, name, value in provenance.settings]
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.read(Path(__file__).parents[2] / "metadata.txt", encoding="utf-8")
    versions = (
        f"Forest Kriging {metadata['general']['version']}, {provenance.program}, "
        f"numpy {np.__version__}, scipy {scipy.__version__}."
    )
    return [
        table([tr("Setting"), tr("Parameter"), tr("Value")], rows, words=3),
        note(tr("Settings that are not listed were empty."), versions),
        element("h3", tr("To repeat the run")),
        note(provenance.advice),
        element("pre", provenance.command),
        element("details", element("summary", tr("Log")), bullets(log.notes), style="note"),
    ]


def without_login(source: str) -> str:
    """A layer's source with any user name, password or token removed. Reports are passed on."""
    return _LOGIN.sub("", source)
