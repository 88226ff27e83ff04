"""The parameters that name the first phase, the predictions and a ratio's denominator."""

from __future__ import annotations

from . import declare

CLUSTER_FIELD = "CLUSTER_FIELD"


def parameters() -> list[declare.Parameter]:
    """The dialog's parameters for the first-phase points and what is known at them."""
    of_both = "A layer of first-phase points needs a field of the same name."
    return [
        declare.points(
            "PHASE1",
            "First-phase points (empty: those in the plots' layer)",
            "The large, cheap sample. A point within 0.5 m of a plot is that plot. In the "
            "plots' own layer, every point with no value counts as first phase too.",
        ),
        declare.field(
            "PREDICTION_FIELD",
            "External prediction",
            "The variable as predicted at every point, by a model made without these plots. "
            + of_both,
        ),
        declare.fields(
            "POINT_FIELDS",
            "Point classes",
            f"Or classes known at every point, from which a regression predicts. {of_both}",
        ),
        declare.fields(
            "POINT_NUMERIC_FIELDS",
            "Point numbers",
            f"Numbers known at every point, such as lidar height, for that regression. {of_both}",
        ),
    ]


def denominator_parameter(*, optional: bool) -> declare.Parameter:
    return declare.field(
        "DENOMINATOR_FIELD",
        "Denominator",
        "The variable is divided by this density: by stems per hectare, for volume per stem.",
        required=not optional,
    )


def denominator_prediction_parameter() -> declare.Parameter:
    return declare.field(
        "DENOMINATOR_PREDICTION_FIELD",
        "External prediction of the denominator",
        "Needed where the variable has a prediction field.",
    )
