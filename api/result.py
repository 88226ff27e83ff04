"""What an estimator returns: its tables, and the means to write its maps and its report."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Union, cast

import geopandas
import pandas
import pyogrio

from ..core import KrigingError
from ..core.model import dumps
from ..job.columns import block_columns, point_columns, table_columns
from ..job.evidence.gather import with_evidence
from ..job.job import Job, Surface, Wanted
from ..job.layers.blocks import BlockMap
from ..job.pipeline import map_results
from ..job.results import Results
from ..job.specification import Estimator
from ..job.trees.results import TreeResults
from ..job.wording import quoted, tr
from ..report.owner.report import owners_report
from ..report.owner.workbook import workbook
from ..report.runs import results_report
from ..report.tables.sheets import DRIVERS
from ..report.technical import technical_report
from .calls import Call, staged
from .frames import block_frame, plain_frame, rows_of, with_columns
from .keywords import require_known, with_layers, with_settings
from .log import TerminalLog

FilePath = Union[str, "os.PathLike[str]"]


class Result:
    """The estimates of one run. The estimators make it; it is not meant to be made by hand.

    It keeps the fitted models, and the rasters open, so that maps and a report need no new fit.
    """

    def __init__(self, results: Results, call: Call, log: TerminalLog) -> None:
        self._results, self._call, self._log = results, call, log
        self._inputs = call.input_files(results.job.sources)
        self._table = self._blocks = self._targets = None
        job, blocks, points = results.job, results.targets.blocks, results.targets.points
        if blocks:
            self._table, self._blocks = self._block_frames()
        elif results.levels:
            self._table = plain_frame(table_columns(results))
        if points and results.points:
            columns = point_columns(results.points, results.confidence)
            self._targets = with_columns(rows_of(points.table), columns, job)

    @property
    def table(self) -> pandas.DataFrame:
        """A row for each variable in each block, each larger unit and the whole forest.

        The columns are `level`, `name`, `variable`, `estimate`, `std_error`, `lower`, `upper`,
        `area_ha`, `total`, `total_se`, `n_plots` and `status`. A ratio has no totals. The blocks
        have the level "block", and the whole forest "all". Raises `KrigingError` if the run had
        neither `stands` nor `blocks`.
        """
        return required(self._table, "`stands` or `blocks`")

    @property
    def blocks(self) -> geopandas.GeoDataFrame:
        """The blocks, or else the stands, with their own columns and index, and their estimates.

        The new columns are those of the Processing output "Block estimates". Raises
        `KrigingError` if the run had neither `stands` nor `blocks`.
        """
        return required(self._blocks, "`stands` or `blocks`")

    @property
    def targets(self) -> geopandas.GeoDataFrame:
        """The target points, with what a new plot would measure at each.

        The new columns are `estimate`, `std_error`, `lower`, `upper` and `status`. Raises
        `KrigingError` if the run had no `targets`.
        """
        return required(self._targets, "`targets`")

    @property
    def warnings(self) -> list[str]:
        """All warnings so far, in order. Writing maps or a report may add more."""
        return list(self._log.warnings)

    @property
    def notes(self) -> list[str]:
        """The rest of the log: the working CRS, the models in words, and what else was found."""
        return list(self._log.notes)

    def write_report(self, path: FilePath) -> None:
        """Check the errors by cross-validation, and write the report as one HTML file.

        An inventory gets the owner's report, in the `language` that the estimator was given. The
        other estimators get their technical one.

        Parameters
        ----------
        path : str or path
            The file to write. An earlier one is replaced only once the new one is complete.
        """
        self._write_page(path, is_technical=False)

    def write_technical_report(self, path: FilePath) -> None:
        """Write the warnings, checks, models and settings as one HTML file.

        For any estimator but the two inventories, this is the same as `write_report`.

        Parameters
        ----------
        path : str or path
            The file to write. An earlier one is replaced only once the new one is complete.
        """
        self._write_page(path, is_technical=True)

    def write_workbook(self, path: FilePath) -> None:
        """Write an inventory's tables as a workbook, with a sheet for each and rounded numbers.

        Parameters
        ----------
        path : str or path
            The file to write, which ends in .xlsx or .ods.
        """
        if self._results.job.spec.estimator is not Estimator.INVENTORY:
            raise KrigingError("Only inventory and tree_inventory have a workbook. Use `table`.")
        required(self._table, "`stands` or `blocks`")
        if (driver := DRIVERS.get(Path(path).suffix.lower())) is None:
            raise KrigingError(tr("'{}' must end in .xlsx or .ods.").format(path))
        with self._log.running(), staged([path], self._inputs) as [file]:
            for name, columns in workbook(self._inventory(self._results)):
                pyogrio.write_dataframe(
                    plain_frame(columns), file.path, name, driver, append=file.path.exists()
                )

    def write_maps(
        self,
        prediction: FilePath | None = None,
        error: FilePath | None = None,
        *,
        trend: FilePath | None = None,
        random: FilePath | None = None,
        **settings: Any,
    ) -> None:
        """Write GeoTIFFs with a band for each variable. Any of the files may be left out.

        Earlier files are replaced only once all the new ones are complete.

        Parameters
        ----------
        prediction, error : str or path, optional
            The files for the estimate of each cell, and for its standard error.
        trend, random : str or path, optional
            The files for what the drift alone predicts, and for what kriging adds to it. An
            inventory has neither.
        cell_size : float, optional
            In metres. By default it is a round size that suits the area.
        extent : tuple or GeoDataFrame, optional
            (xmin, ymin, xmax, ymax) in the plots' CRS, or a layer whose bounds to take.
        mask : GeoDataFrame or path, optional
            Polygons outside which cells get no data. With no mask and no extent, the map covers
            the stands, else the blocks, else the plots' surroundings.
        support : {"new plot", "signal", "mean"}
            What a cell stands for. The error is largest for a new plot, which is the default.
        """
        job, given = self._results.job, {k: x for k, x in settings.items() if x is not None}
        require_known("write_maps", settings, ("cell_size", "extent", "mask", "support"))
        paths = {
            each: path for each, path in zip(Surface, (prediction, error, trend, random)) if path
        }
        _require_mappable(job.spec.estimator, paths)
        inputs = [*self._inputs, *self._call._replace(keywords=given).input_files(job.sources)]
        with self._log.running(), staged(list(paths.values()), inputs) as files:
            spec, sources = with_settings(job.spec, given), with_layers(job.sources, given, job.log)
            wanted = Wanted(rasters=dict(zip(paths, files)))
            map_results(self._results, Job(spec, sources, wanted, job.log))

    def write_model(self, path: FilePath) -> None:
        """Save the model of universal or double kriging, to give to later runs as `variogram`.

        Parameters
        ----------
        path : str or path
            The JSON file to write. QGIS reads and writes the same format.
        """
        if self._results.job.spec.estimator in (Estimator.INVENTORY, Estimator.DESIGN_BASED):
            raise KrigingError("Only universal_kriging and double_kriging can save a model.")
        with staged([path], self._inputs) as [file]:
            file.path.write_text(dumps(self._results.fitted.models), encoding="utf-8")

    def _block_frames(self) -> tuple[pandas.DataFrame, geopandas.GeoDataFrame]:
        """The table, and the blocks with their estimates."""
        results = self._results
        frame = block_frame(cast(BlockMap, results.targets.blocks))
        blocks = with_columns(frame, block_columns(results), results.job)
        return plain_frame(table_columns(results)), blocks

    def _inventory(self, results: Results) -> Results | TreeResults:
        """What an inventory's documents are made from, given the kriged `results`."""
        return results

    @cached_property
    def _checked(self) -> Results:
        """The results with the checks that the reports show."""
        return with_evidence(self._results)

    def _write_page(self, path: FilePath, *, is_technical: bool) -> None:
        """Run the checks, and write a report."""
        if is_inventory := self._results.job.spec.estimator is Estimator.INVENTORY:
            required(self._table, "`stands` or `blocks`")
        with self._log.running(), staged([path], self._inputs) as [file]:
            results, provenance = self._checked, self._call.provenance()
            self._log.begin("Writing the report")
            if not is_inventory:
                text = results_report(results, provenance)
            elif is_technical:
                text = technical_report(self._inventory(results), provenance)
            else:
                text = owners_report(self._inventory(results))
            file.path.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        names = quoted(variable.name for variable in self._results.variables)
        counts = len(self._results.targets.blocks or ()), len(self.warnings)
        return tr("<{} of {}: {} block[|s], {} warning[|s]>").format(
            self._call.title, names, *counts
        )


def required(frame: Any, keywords: str) -> Any:
    """Return the frame, or raise an error that names the `keywords` that would have given it."""
    if frame is None:
        message = tr("This result needs {}, which the run was not given.")
        raise KrigingError(message.format(keywords))
    return frame


def _require_mappable(estimator: Estimator, paths: Mapping[Surface, FilePath]) -> None:
    """Raise an error if the estimator has no such maps, or a path does not end in .tif."""
    if estimator is Estimator.DESIGN_BASED:
        raise KrigingError("Design-based estimates have no map. Use universal_kriging.")
    if estimator is Estimator.INVENTORY and paths.keys() & {Surface.TREND, Surface.RANDOM}:
        raise KrigingError("An inventory has no `trend` or `random`. Use universal_kriging.")
    if not paths:
        raise KrigingError("There is nothing to write. Give `prediction` or `error` a path.")
    for path in paths.values():
        if Path(path).suffix.lower() not in (".tif", ".tiff"):
            raise KrigingError(tr("'{}' would be a GeoTIFF. End its name with .tif.").format(path))
