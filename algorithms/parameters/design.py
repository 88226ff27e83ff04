"""The parameters that only design-based figures need: clusters, and the plots' own weights."""

from __future__ import annotations

from . import declare
from .phases import CLUSTER_FIELD


def cluster_parameter() -> declare.Parameter:
    return declare.field(
        CLUSTER_FIELD,
        "Cluster",
        "Points that share a value were drawn together, as one cluster. Without it, design-based "
        "errors of clustered plots are too small.",
    )


def weight_parameters() -> list[declare.Parameter]:
    """A dialog lists the fields of one layer only, so the plots' strata need a parameter."""
    return declare.advanced(
        declare.field(
            "WEIGHT_FIELD",
            "Area that each plot stands for",
            "In hectares, or in acres under US units. It serves the design-based figures alone.",
        ),
        declare.field(
            "PLOT_STRATUM_FIELD",
            "Strata of the plots",
            "For strata that are on no map. They need the area that each plot stands for, and "
            "serve the design-based figures alone.",
        ),
    )
