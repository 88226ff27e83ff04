"""What dialogs and reports say of a model: its families, its numbers and any bias."""

from __future__ import annotations

from ..core.diagnostics import Bias
from ..core.model import MODEL_NAMES
from .wording import tr

# By the names in `ModelSettings`, and in the order of the options.
FAMILY_LABELS = {name: name.capitalize().replace("Matern", "Matérn") for name in MODEL_NAMES}
# The label and the meaning of each number that is fitted or held.
NUMBER_WORDS = {
    "nugget": ("Nugget", "The variance between plots at one place."),
    "partial_sill": ("Partial sill", "The variance of the spatial structure."),
    "range": ("Range (m)", "The family's distance parameter, not the effective range."),
    "smoothness": ("Smoothness", "Of the Matérn family; 0.5 is the exponential."),
    "second_partial_sill": ("Second partial sill", "The second structure's variance."),
    "second_range": ("Second range (m)", "The second structure's range."),
    "second_smoothness": ("Second smoothness", "Of a second, Matérn structure."),
    "angle": ("Angle of the major axis", "In degrees clockwise from grid north."),
    "axis_ratio": (
        "Axis ratio",
        "The minor range over the major. 1 keeps the automatic model from an anisotropy.",
    ),
    "stand_variance": ("Stand variance", "The variance of the stand effect."),
    "power": ("Power", "The scatter grows as this power of the mean, 0 to 2."),
}
# The codes of the owner's report's languages, in the order of the options.
LANGUAGES = {"english": "en", "german": "de", "french": "fr", "spanish": "es", "portuguese": "pt"}
# The means of a tree list, by their fields' names.
MEAN_LABELS = {
    "mean_diameter": "Mean diameter",
    "mean_height": "Mean height",
    "top_height": "Top height",
}


def bias_finding(bias: Bias) -> str:
    """A sentence that gives the mean which the model expects, and that of the plots."""
    return tr(
        "Do not use these estimates: the model expects a mean of {:.4g} where the plots lie, but "
        "they average {:.4g}."
    ).format(*bias)
