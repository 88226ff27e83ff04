"""What dialogs and reports call a model's families and its numbers."""

from __future__ import annotations

from ..core.model import MODEL_NAMES
from .wording import tr

# By the names in `ModelSettings`, and in the order of the options.
FAMILY_LABELS = dict(
    zip(
        MODEL_NAMES,
        [
            tr("Automatic"),
            tr("Spherical"),
            tr("Exponential"),
            tr("Matérn"),
            tr("Gaussian"),
            tr("Circular"),
            tr("Squared spherical"),
            tr("Linear"),
            tr("Pure nugget"),
        ],
    )
)
# The label and the meaning of each number that is fitted or held.
NUMBER_WORDS = {
    "nugget": (tr("Nugget"), tr("The variance between plots at one place.")),
    "partial_sill": (tr("Partial sill"), tr("The variance of the spatial structure.")),
    "range": (tr("Range (m)"), tr("The family's distance parameter, not the effective range.")),
    "smoothness": (tr("Smoothness"), tr("Of the Matérn family; 0.5 is the exponential.")),
    "second_partial_sill": (tr("Second partial sill"), tr("The second structure's variance.")),
    "second_range": (tr("Second range (m)"), tr("The second structure's range.")),
    "second_smoothness": (tr("Second smoothness"), tr("Of a second, Matérn structure.")),
    "angle": (tr("Angle of the major axis"), tr("In degrees clockwise from grid north.")),
    "axis_ratio": (
        tr("Axis ratio"),
        tr("The minor range over the major. 1 keeps the automatic model from an anisotropy."),
    ),
    "stand_variance": (tr("Stand variance"), tr("The variance of the stand effect.")),
    "power": (tr("Power"), tr("The scatter grows as this power of the mean, 0 to 2.")),
}
