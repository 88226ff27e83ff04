"""A call of one of the estimators: the files that it reads, and how a report repeats it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, cast

import geopandas
import numpy as np
import pandas
import rasterio

from ..core import KrigingError
from ..job.job import LAYERS, Sources
from ..job.staging import StagedFile, dataset_files, is_same_file
from ..job.wording import tr
from ..report.document.settings import Provenance, without_login
from .pixels import FilePixels


class Call(NamedTuple):
    """The `function` that the user called, its `title` in reports, and all the `keywords` given."""

    function: str
    title: str
    keywords: Mapping[str, Any]

    def provenance(self) -> Provenance:
        """The settings for the report, and the line of Python that repeats the call."""
        shown = {name: _as_code(value, name) for name, value in self.keywords.items()}
        arguments = "".join(f"    {name}={code},\n" for name, code in shown.items())
        return Provenance(
            self.title,
            [(name.replace("_", " ").capitalize(), name, code) for name, code in shown.items()],
            f"from forestkriging.api import {self.function}\n\n{self.function}(\n{arguments})",
            "A name without quotes stands for the data frame that was given.",
            f"GeoPandas {geopandas.__version__}, rasterio {rasterio.__version__}",
        )

    def input_files(self, sources: Sources) -> list[Path]:
        """Every file that the call reads, with companions such as a Shapefile's."""
        given = (self.keywords.get(name) for name in (*LAYERS, "variogram"))
        paths = [os.fspath(x).partition("|")[0] for x in given if isinstance(x, (str, os.PathLike))]
        for raster in (*sources.covariates, *sources.class_rasters):
            paths += cast(FilePixels, raster).files
        return [file for path in paths for file in dataset_files(Path(path).absolute())]


@contextmanager
def staged(paths: Sequence[Any], inputs: Sequence[Path]) -> Iterator[list[StagedFile]]:
    """Files that get the names in `paths` only if the context ends well. No input is replaced."""
    with ExitStack() as stack:
        files, taken = [], list(inputs)
        for path in paths:
            files.append(StagedFile(os.fspath(path)))
            stack.callback(files[-1].clean_up)
            if any(is_same_file(files[-1].final, other) for other in taken):
                message = tr("'{}' is an input or another output of this run. Choose another name.")
                raise KrigingError(message.format(path))
            taken.append(files[-1].final)
        yield files
        with ExitStack() as rollback:
            for file in files:
                rollback.callback(file.undo)
                file.commit()
            rollback.pop_all()


def _as_code(value: Any, name: str) -> str:
    """Show an argument as Python code for the report. A data frame is shown by its keyword."""
    if isinstance(value, (pandas.DataFrame, geopandas.GeoSeries)):
        return name
    if isinstance(value, (str, os.PathLike)):
        return repr(without_login(str(value)))
    if isinstance(value, Iterable):
        return f"[{', '.join(_as_code(each, name) for each in value)}]"
    return repr(value.item() if isinstance(value, np.generic) else value)
