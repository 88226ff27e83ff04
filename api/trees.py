"""The inventory from a tree list, as a function."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Union, cast

import geopandas
import pandas

from ..job.layers.blocks import BlockMap
from ..job.results import Results
from ..job.specification import Estimator, Specification
from ..job.trees import inventory
from ..job.trees.columns import tree_block_columns, tree_list_columns, tree_table_columns
from ..job.trees.results import TreeResults
from ..job.trees.specification import TallySpecification
from .calls import Call
from .estimators import Layer, started_job
from .frames import block_frame, plain_frame, rows_of, with_columns
from .keywords import TREE_KEYWORDS, require_known, with_settings
from .log import TerminalLog
from .result import FilePath, Result, required

Rows = Union[pandas.DataFrame, FilePath]


class TreeResult(Result):
    """The estimates of `tree_inventory`: a `Result` with the tree lists and the plots' values.

    Its `table` also has the columns `species`, `diameter_class`, `unit` and `equation_error`. Its
    maps are those of the kriged totals.
    """

    def __init__(self, results: TreeResults, call: Call, log: TerminalLog) -> None:
        self._trees = results
        super().__init__(results.kriged, call, log)

    @property
    def trees(self) -> pandas.DataFrame:
        """Each block's tree list: `name`, `species`, `diameter`, `height` and `per_area`.

        Then come `diameter_class`, and the values of one tree, such as `volume`. Raises
        `KrigingError` if the run had neither `stands` nor `blocks`.
        """
        required(self._table, "`stands` or `blocks`")
        return plain_frame(tree_list_columns(self._trees))

    @property
    def plots(self) -> geopandas.GeoDataFrame:
        """The plots, with the sums and means of their own trees."""
        results = self._trees
        columns = [*results.plots.sums, *results.plots.others]
        with self._log.running():
            return with_columns(rows_of(results.trees.tally.plots), columns, results.kriged.job)

    def _block_frames(self) -> tuple[pandas.DataFrame, geopandas.GeoDataFrame]:
        listed = self._trees.listed
        frame = block_frame(cast(BlockMap, listed.targets.blocks))
        blocks = with_columns(frame, tree_block_columns(self._trees), listed.job)
        return plain_frame(tree_table_columns(self._trees)), blocks

    def _inventory(self, results: Results) -> TreeResults:
        return replace(self._trees, kriged=results)


def tree_inventory(plots: Layer, trees: Rows, **keywords: Any) -> TreeResult:
    """Go from a crew's tally to a tree list for every stand, and a table that adds up.

    The totals, the species and the diameter classes are kriged. Each block gets a list of trees
    that meets them, and every figure is a sum over that list.

    Parameters
    ----------
    plots : GeoDataFrame or path
        A point for each plot that was visited, with or without trees.
    trees : DataFrame or path
        A row for each tallied tree.
    plot_id_field, tree_plot_field, diameter_field : str, optional
        The plot's name in each table, and the diameter in cm. Usual names, such as "plot" and
        "dbh", are found without being given.
    height_field : str, optional
        Heights in metres. Trees without one get it from a height curve. Unless `volume_equation`
        names another, the volume is then that of a form factor.
    species_field, status_field : str, optional
        The species, and whether the tree is alive. `live_values` lists the statuses that count.
    visit_field, tree_id_field : str, optional
        The year or date of each row, and the tree's number. With both, and two visits, the table
        also has growth, ingrowth, mortality, harvest and the change per year.
    diameter_classes : list of float, optional
        The limits of the classes. By default they are round numbers that suit the trees.
    plot_area : float, default 300
        The size of a plot in m².
    stands, stand_fields, covariates, blocks, name_field, level_fields
        As for `inventory`.
    **keywords
        Any other input of the Processing algorithm `treeinventory`, in lower case, such as
        `biomass_equation="chave"` or `unit_system="us customary"`.

    Returns
    -------
    TreeResult
        With `table`, `blocks`, `trees`, `plots` and `warnings`, and with `write_report` and
        `write_maps`.

    Raises
    ------
    KrigingError
        If the input allows no estimate. The message names the cause and the remedy.

    Examples
    --------
    >>> from forestkriging.api import example_forest, example_tally
    >>> plots, _, stands = example_forest()
    >>> fields = {"height_field": "height", "status_field": "status", "visit_field": "visit"}
    >>> result = tree_inventory(plots, example_tally(), **fields, stands=stands)
    >>> print(*result.table["variable"].unique())
    stems basal_area volume mean_diameter mean_height top_height
    """
    require_known("tree_inventory", keywords, TREE_KEYWORDS)
    given = {name: value for name, value in keywords.items() if value is not None}
    given, log = {"plots": plots, "trees": trees, **given}, TerminalLog({})
    with log.running():
        job = started_job(Specification(Estimator.INVENTORY), given, log)
        results = inventory.tree_inventory(job, with_settings(TallySpecification(), given))
        return TreeResult(results, Call("tree_inventory", "Inventory from a tree list", given), log)
