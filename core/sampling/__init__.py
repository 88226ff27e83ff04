"""Sampling theory: from trees to plot values, and design-based estimates."""

from .design import SampleDesign, Strata
from .designbased import SampledVariable, design_based
from .plotdensities import (
    AngleCount,
    ConcentricCircles,
    FixedCircle,
    GivenFactors,
    PlotDesign,
    basal_area,
    circle_radius,
    diameter_classes,
    edge_shares,
    expansion_factors,
    implausible_diameters,
    implausible_values,
    plot_densities,
)
