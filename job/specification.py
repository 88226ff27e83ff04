"""What the user asks for, as frozen data. A front end makes it once, from a dialog or keywords."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any

from ..core.model import DRIFTS, METHODS, MODEL_NAMES, SOLVERS
from ..core.plots import PLOT_AREA
from ..core.twophase import ESTIMATORS, REGRESSIONS
from .terms import LANGUAGES
from .units import METRIC, US_CUSTOMARY, UnitSystem

DEFAULT_CONFIDENCE = 95


class Estimator(Enum):
    """How the plots become estimates.

    `INVENTORY` gives each of many variables the kriging that suits it: from two phases if there
    are two, and of logarithms only if its values are positive. A variable that cannot be fitted
    gets a status, and does not stop the rest. `NONE` only describes the plots.
    """

    KRIGING, DOUBLE_KRIGING, RATIO, DESIGN_BASED, INVENTORY, NONE = range(6)


class Support(Enum):
    """What a cell of a map stands for."""

    NEW_PLOT, SIGNAL, CELL_MEAN = range(3)


def choice(*words: str, **values: Any) -> Any:
    """A setting with options, of which the first is the default. Their order is kept for good.

    An option is a word, or a word with the value that it stands for.
    """
    options = {**dict(zip(words, words)), **values}
    return field(default=next(iter(options.values())), metadata={"options": options})


@dataclass(frozen=True)
class Specification:
    """The settings of a run. docs/algorithms.md describes each, under its name in capitals.

    `units` has one unit, or one for each field. `confidence` is in per cent.

    Only the tree inventory sets `for_tree_lists` and `supporting_fields`. With the first, negative
    estimates draw no warning, since the tree lists replace them, and maps are held at 0 or more.
    The second names the last of the `fields`: those that are kriged only to shape the lists, and
    so get no map, check or warning.
    """

    estimator: Estimator = Estimator.KRIGING
    # The measurements.
    fields: tuple[str, ...] = ()
    units: tuple[str, ...] = ("",)
    unit_system: UnitSystem = choice(metric=METRIC, us_customary=US_CUSTOMARY)  # noqa: RUF009
    add_up: bool = True
    mean_fields: tuple[str, ...] = ()
    supporting_fields: tuple[str, ...] = ()
    for_tree_lists: bool = False
    plot_area: float = PLOT_AREA
    error_field: str = ""
    transform: str = choice("none", "logarithm")
    non_negative: bool | None = choice(automatic=None, no=False, yes=True)
    denominator_field: str = ""
    # The design of the sample.
    cluster_field: str = ""
    stratum_field: str = ""
    plot_stratum_field: str = ""
    weight_field: str = ""
    # The drift.
    stand_fields: tuple[str, ...] = ()
    stand_numeric_fields: tuple[str, ...] = ()
    covariate_fields: tuple[str, ...] = ()
    trend: int = choice(none=0, linear=1, quadratic=2)
    drift_model: str = choice(*DRIFTS)
    # The first phase.
    prediction_field: str = ""
    denominator_prediction_field: str = ""
    point_fields: tuple[str, ...] = ()
    point_numeric_fields: tuple[str, ...] = ()
    method: str = choice(*ESTIMATORS)
    regression: str = choice(*REGRESSIONS)
    prediction_model: str = choice(*MODEL_NAMES)
    prediction_nugget: float | None = None
    prediction_partial_sill: float | None = None
    prediction_range: float | None = None
    residual_variance: float | None = None
    cross_correlation: float | None = None
    # The model. A number that is None is fitted, and `variogram` is a saved model's path.
    model: str = choice(*MODEL_NAMES)
    second_model: str = choice("none", *MODEL_NAMES[1:])
    nugget: float | None = None
    partial_sill: float | None = None
    range: float | None = None
    smoothness: float | None = None
    second_partial_sill: float | None = None
    second_range: float | None = None
    second_smoothness: float | None = None
    anisotropy: bool = False
    angle: float | None = None
    axis_ratio: float | None = None
    stand_effect: bool | None = choice(automatic=None, no=False, yes=True)
    stand_variance: float | None = None
    unequal_variance: bool | None = choice(automatic=None, no=False, yes=True)
    power: float | None = None
    fit: str = choice(*METHODS)
    variogram: str = ""
    mean: float | None = None
    solver: str = choice(*SOLVERS)
    # The estimates.
    block_group: str = ""
    prefix: str = ""
    name_field: str = ""
    level_fields: tuple[str, ...] = ()
    confidence: float = DEFAULT_CONFIDENCE
    cell_size: float | None = None
    support: Support = choice(  # noqa: RUF009 (it returns a field)
        new_plot=Support.NEW_PLOT, signal=Support.SIGNAL, mean=Support.CELL_MEAN
    )
    scheduler: str = ""
    # The owner's report and the workbook.
    language: str = choice(*LANGUAGES)
    title: str = ""
    author: str = ""
    notes: str = ""
    stand_sheets: bool = False


DEFAULTS = {each.name: each.default for each in fields(Specification)}
