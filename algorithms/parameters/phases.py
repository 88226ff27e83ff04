"""The parameters that name the first phase, the predictions and a ratio's denominator."""

from __future__ import annotations

from . import declare
from .plots import INPUT

CLUSTER_FIELD = "CLUSTER_FIELD"


def phase_parameters() -> list[declare.Definition]:
    """The dialog's parameters for the first-phase points and what is known at them."""

    def at_points(name: str, label: str, tip: str, *, several: bool) -> declare.Parameter:
        tip = f"{tip} A layer of first-phase points needs a field of the same name."
        return declare.field(name, label, tip, INPUT, optional=True, several=several)

    return [
        declare.layer(
            "PHASE1",
            "First-phase points (empty: those in the plots' layer)",
            "The large, cheap sample. A point within 0.5 m of a plot is that plot. In the "
            "plots' own layer, every point with no value counts as first phase too.",
            declare.POINTS,
            optional=True,
        ),
        at_points(
            "PREDICTION_FIELD",
            "External prediction",
            "The variable as predicted at every point, by a model made without these plots.",
            several=False,
        ),
        at_points(
            "POINT_FIELDS",
            "Point classes",
            "Or classes known at every point, from which a regression predicts.",
            several=True,
        ),
        at_points(
            "POINT_NUMERIC_FIELDS",
            "Point numbers",
            "Numbers known at every point, such as lidar height, for that regression.",
            several=True,
        ),
    ]


def denominator_parameter(*, optional: bool) -> declare.Parameter:
    return declare.field(
        "DENOMINATOR_FIELD",
        "Denominator",
        "The variable is divided by this density: by stems per hectare, for volume per stem.",
        INPUT,
        optional=optional,
    )


def denominator_prediction_parameter() -> declare.Parameter:
    return declare.field(
        "DENOMINATOR_PREDICTION_FIELD",
        "External prediction of the denominator",
        "Needed where the variable has a prediction field.",
        INPUT,
        optional=True,
    )
