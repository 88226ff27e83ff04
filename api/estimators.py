"""The estimators as functions. Each runs the same job as its Processing algorithm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Union

import geopandas

from ..core import KrigingError
from ..job.job import Job, Sources, Wanted
from ..job.pipeline import run_job
from ..job.specification import Estimator, Specification
from .calls import Call
from .gis import PythonGis
from .keywords import KEYWORDS, require_known, with_layers, with_settings
from .log import TerminalLog
from .result import FilePath, Result

Layer = Union[geopandas.GeoDataFrame, FilePath]
# Each estimator's function, and its title in reports.
_NAMES = {
    Estimator.INVENTORY: ("inventory", "Whole inventory"),
    Estimator.KRIGING: ("universal_kriging", "Universal kriging"),
    Estimator.DOUBLE_KRIGING: ("double_kriging", "Double kriging (two phases)"),
    Estimator.DESIGN_BASED: ("design_based", "Design-based estimates"),
}


def inventory(plots: Layer, fields: str | Sequence[str], **keywords: Any) -> Result:
    """Estimate many variables for every stand, every larger unit and the whole forest.

    Each variable gets the automatic model of `universal_kriging`, or of `double_kriging` if there
    is a first phase. One that cannot be fitted gets a status, and does not stop the rest.
    Variables that sum to another on every plot, such as species, get estimates that do so too.

    Parameters
    ----------
    plots : GeoDataFrame or path
        A point for each sample plot, in any CRS. A path may name a layer, as in
        "forest.gpkg|layername=plots".
    fields : list of str
        The columns with the measured values, per hectare for totals.
    stands : GeoDataFrame or path, optional
        The stand map. Plots outside all stands are left out, with a warning.
    stand_fields : list of str, optional
        Columns that sort the stands into classes, such as the development stage.
    covariates : list of paths, optional
        Rasters of amounts, such as lidar metrics. The drift learns which bands matter.
    plot_area : float, default 300
        The size of a plot in m².
    blocks : GeoDataFrame or path, optional
        The polygons to estimate. By default they are the stands.
    name_field : str, optional
        The column of the blocks that names them in tables, reports and warnings.
    level_fields : list of str, optional
        Columns of the blocks, such as compartment and owner. Each value gets rows of its own.
    units : str or list of str, optional
        One unit, or one for each variable, such as "m³/ha".
    confidence : float, default 95
        How often, in per cent, the interval from `lower` to `upper` should hold the true value.
    **keywords
        Any other input of the Processing algorithm `inventory`, in lower case, such as `phase1`
        or `class_rasters`. Options are words. docs/python-api.md lists them.

    Returns
    -------
    Result
        With `table`, `blocks` and `warnings`, and with `write_report` and `write_maps`.

    Raises
    ------
    KrigingError
        If the input allows no estimate. The message names the cause and the remedy.

    Examples
    --------
    >>> plots, points, stands = example_forest()
    >>> result = inventory(
    ...     plots, ["stems", "volume"], stands=stands, stand_fields="stage", level_fields="owner"
    ... )
    >>> result.table["level"].unique().tolist()
    ['block', 'owner', 'all']
    >>> totals = result.table.query("variable == 'volume'").groupby("level")["total"].sum()
    >>> print(round(totals["block"] / totals["all"], 6))
    1.0
    """
    if isinstance(keywords.get("units"), str):
        keywords["units"] = keywords["units"].split(";")
    return _run(Estimator.INVENTORY, {"plots": plots, "fields": fields}, keywords)


def universal_kriging(plots: Layer, field: str, **keywords: Any) -> Result:
    """Estimate one variable for every stand, and map it, from sample plots.

    The stand map's classes and any covariates say what to expect at each place: the drift.
    Kriging adds what the plots nearby show beyond that. With no drift it is ordinary kriging.

    Parameters
    ----------
    plots : GeoDataFrame or path
        A point for each sample plot, in any CRS.
    field : str
        The column with the measured value, per hectare for totals.
    stands, stand_fields, covariates, plot_area, blocks, name_field, units, confidence
        As in `inventory`.
    targets : GeoDataFrame or path, optional
        Points at which to predict what a new plot would measure.
    model : str, default "automatic"
        The variogram's family, such as "spherical" or "exponential". The automatic model averages
        over many, and gives the most reliable errors.
    nugget, partial_sill, range : float, optional
        Numbers of a named family to hold. Those that are left out are fitted.
    variogram : path, optional
        A saved model, to use in place of fitting.
    **keywords
        Any other input of the Processing algorithm `universalkriging`, in lower case, such as
        `transform="logarithm"` or `block_group`.

    Returns
    -------
    Result
        Its `blocks` have the columns `estimate`, `std_error`, `lower`, `upper`, `area_ha`,
        `total`, `total_se`, `n_plots` and `status`.

    Raises
    ------
    KrigingError
        If the input allows no estimate. The message names the cause and the remedy.

    Examples
    --------
    >>> plots, points, stands = example_forest()
    >>> result = universal_kriging(plots, "volume", stands=stands, stand_fields=["stage"])
    >>> result
    <Universal kriging of 'volume': 100 blocks, 0 warnings>
    >>> print(result.blocks["estimate"].corr(result.blocks["true_volume"]) > 0.8)
    True
    """
    return _run(Estimator.KRIGING, {"plots": plots, "field": field}, keywords)


def double_kriging(plots: Layer, field: str, **keywords: Any) -> Result:
    """Estimate one variable from two phases: many cheap points, and a few measured plots.

    Every point needs a prediction: from a column, or from a regression on what is known at the
    points. The predictions are kriged from all points and their errors from the plots, and the
    two are added.

    Parameters
    ----------
    plots : GeoDataFrame or path
        The measured plots. Points with no value in `field` count as the first phase.
    field : str
        The column with the measured value, per hectare for totals.
    phase1 : GeoDataFrame or path, optional
        More first-phase points. One within 0.5 m of a plot is that plot.
    prediction_field : str, optional
        The column with a prediction at every point, from a model made without these plots.
    point_fields, point_numeric_fields : list of str, optional
        Or the columns of classes and of numbers, known at every point, for a regression.
    method : {"double kriging", "mixed kriging", "kriging with errors", "co-kriging"}
        The first is the default. The second and third understate their error.
    **keywords
        Those of `universal_kriging`, and any other input of the Processing algorithm
        `doublekriging`, in lower case.

    Returns
    -------
    Result
        As from `universal_kriging`. Its `blocks` also have `se_phase1`, the error that more points
        would lower, and `se_resid`, the error that only more plots would.

    Raises
    ------
    KrigingError
        If the input allows no estimate. The message names the cause and the remedy.

    Examples
    --------
    >>> plots, points, stands = example_forest()
    >>> result = double_kriging(
    ...     plots, "volume", phase1=points, point_fields=["photo_stage"], stands=stands
    ... )
    >>> whole, first, second = result.blocks.loc[0, ["std_error", "se_phase1", "se_resid"]] ** 2
    >>> print(round((first + second) / whole, 6))
    1.0
    """
    return _run(Estimator.DOUBLE_KRIGING, {"plots": plots, "field": field}, keywords)


def design_based(plots: Layer, field: str, **keywords: Any) -> Result:
    """Give each block the classical estimate of sampling theory, from its own plots.

    With plots alone this is their mean. With first-phase points, stand classes or rasters it is
    the regression estimator. It assumes no variogram, and so is a good check on kriging over large
    areas. An error needs two plots or clusters in the block.

    Parameters
    ----------
    plots : GeoDataFrame or path
        A point for each sample plot, in any CRS.
    field : str
        The column with the measured value, per hectare for totals.
    blocks, stands : GeoDataFrame or path
        The polygons to estimate. One of the two is needed, or else `weight_field`.
    cluster_field : str, optional
        Points that share a value were drawn together. Without it, clusters understate the error.
    stratum_field : str, optional
        The strata of the sample: a column of the stands, or else of the plots.
    weight_field : str, optional
        The hectares that each plot stands for. Strata of the plots need it. With it and no
        polygons, the `table` has one row, for all plots.
    denominator_field : str, optional
        A density to divide by, such as the stems for the volume per stem.
    **keywords
        Any other input of the Processing algorithm `designbased`, in lower case, such as `phase1`,
        `stand_fields` or `block_group`.

    Returns
    -------
    Result
        As from `universal_kriging`, but with no maps. The whole forest's row of its `table` is an
        estimate of its own, and not the sum of the blocks.

    Raises
    ------
    KrigingError
        If the input allows no estimate. The message names the cause and the remedy.

    Examples
    --------
    >>> plots, points, stands = example_forest()
    >>> result = design_based(
    ...     plots, "volume", stands=stands, block_group="owner", cluster_field="cluster"
    ... )
    >>> whole = result.table.iloc[-1]
    >>> print(whole["level"], round(whole["estimate"] / plots["volume"].mean(), 6))
    all 1.0
    """
    return _run(Estimator.DESIGN_BASED, {"plots": plots, "field": field}, keywords)


def _run(estimator: Estimator, arguments: dict[str, Any], keywords: dict[str, Any]) -> Result:
    """Make a job from a function's arguments and keywords, run it, and wrap the results.

    `arguments` are the plots, and then the field or fields, by their names in the function.
    """
    function, title = _NAMES[estimator]
    require_known(function, keywords, KEYWORDS[estimator])
    given = {name: value for name, value in {**arguments, **keywords}.items() if value is not None}
    name = list(arguments)[1]
    if name == "field" and not isinstance(given.get(name), str):
        raise KrigingError("`field` must be one column's name. For several, use inventory.")
    log = TerminalLog({"fields": name})
    with log.running():
        job = started_job(Specification(estimator), {**given, "fields": given.get(name, ())}, log)
        return Result(run_job(job), Call(function, title, given), log)


def started_job(spec: Specification, keywords: dict[str, Any], log: TerminalLog) -> Job:
    """The job that the keywords describe, with every table that its layers allow."""
    spec, sources = with_settings(spec, keywords), with_layers(Sources(PythonGis()), keywords, log)
    has_blocks = bool(sources.stands or sources.blocks)
    wanted = Wanted(blocks=has_blocks, table=has_blocks, targets=bool(sources.targets))
    return Job(spec, sources, wanted, log)
