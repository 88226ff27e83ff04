"""Naming a report for its run in Processing's Results Viewer.

The viewer takes the name from the output's definition, which is the same for every run.
"""

from __future__ import annotations

import sys
from collections.abc import Callable

_names: dict[str, Callable[[], str]] = {}


def name_report(path: str, name: Callable[[], str]) -> None:
    """Give a report a name of its own in the Results Viewer.

    Call on the main thread, before the dialog lists the report.
    """
    listing = getattr(sys.modules.get("processing.core.ProcessingResults"), "resultsList", None)
    if listing is None:
        return

    def rename() -> None:
        listing.resultAdded.disconnect(rename)
        latest = listing.getResults()[-1]
        wanted = _names.pop(latest.filename, None)
        if wanted is None:
            _names.clear()
            return
        latest.name = wanted()
        listing.resultAdded.emit()
        if _names:  # An inventory has two reports.
            listing.resultAdded.connect(rename)

    if not _names:
        listing.resultAdded.connect(rename)
    _names[path] = name
