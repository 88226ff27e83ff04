"""From a function's keywords to a job's specification and sources."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import geopandas
import numpy as np

from ..core import KrigingError
from ..job.job import LAYERS, Sources
from ..job.log import Log
from ..job.sources import Box, Crs
from ..job.specification import Estimator, Specification
from ..job.terms import NUMBER_WORDS
from ..job.trees.specification import TallySpecification
from ..job.wording import tr
from .frames import path_text, read_frame
from .gis import described_crs
from .pixels import FilePixels

RASTERS = "covariates", "class_rasters"
Settings = TypeVar("Settings", Specification, TallySpecification)

_COMMON = {
    *("plot_area", "non_negative", "units", "confidence", "prefix", "unit_system"),
    *("stands", "stand_fields", "stand_numeric_fields", "covariates", "class_rasters"),
    *("covariate_fields", "trend", "drift_model", "blocks", "block_group", "name_field"),
    "stratum_field",
}
_MAP = {"cell_size", "extent", "mask", "support", "scheduler"}
_KRIGED = {*_COMMON, *_MAP, "error_field", "transform"}
_PHASES = {"phase1", "prediction_field", "point_fields", "point_numeric_fields"}
_MODEL = {
    *("model", "second_model", "anisotropy", "stand_effect", "unequal_variance", *NUMBER_WORDS),
    *("fit", "variogram", "mean", "solver", "targets"),
}
_TWO_MODELS = {
    *("method", "regression", "residual_variance", "cross_correlation"),
    *("prediction_model", "prediction_nugget", "prediction_partial_sill", "prediction_range"),
}
_DESIGN = {"cluster_field", "weight_field", "plot_stratum_field"}
_REPORT = {"language", "title", "author", "notes", "stand_sheets"}
_RATIO = {"denominator_field", "denominator_prediction_field"}
# Each estimator's keywords are the input parameters of its Processing algorithm.
KEYWORDS = {
    Estimator.INVENTORY: {
        *_KRIGED,
        *_PHASES,
        *_DESIGN,
        *_REPORT,
        "mean_fields",
        "add_up",
        "level_fields",
    },
    Estimator.KRIGING: _KRIGED | _MODEL,
    Estimator.DOUBLE_KRIGING: _KRIGED | _MODEL | _PHASES | _TWO_MODELS,
    Estimator.DESIGN_BASED: {*_COMMON, *_PHASES, *_RATIO, *_DESIGN},
}
TREE_KEYWORDS = {
    *(_COMMON - {"non_negative", "units"}),
    *_MAP,
    *_PHASES,
    *_DESIGN,
    *_REPORT,
    *("level_fields", "forest", "species_table"),
    *(setting.name for setting in dataclasses.fields(TallySpecification)),
}
# These are texts with ; between their values, and may be given as lists too.
_LISTS = "diameter_classes", "live_values", "cut_values", "value_units"


def require_known(function: str, keywords: Iterable[str], known: Collection[str]) -> None:
    """Raise `TypeError` for a keyword that the function does not take, and name the nearest."""
    for keyword in keywords:
        if keyword not in known:
            alike = difflib.get_close_matches(keyword.lower(), known, 1)
            hint = f" Did you mean '{alike[0]}'?" if alike else ""
            raise TypeError(f"{function}() got an unexpected keyword argument '{keyword}'.{hint}")


def with_settings(spec: Settings, keywords: Mapping[str, Any]) -> Settings:
    """The specification with those of the keywords that are its settings."""
    settings = (each for each in dataclasses.fields(spec) if each.name in keywords)
    return replace(spec, **{each.name: _setting(each, keywords[each.name]) for each in settings})


def with_layers(sources: Sources, keywords: Mapping[str, Any], log: Log) -> Sources:
    """The sources with those of the keywords that are layers, rasters or the extent."""
    tables = {name: read_frame(keywords[name], name, log) for name in LAYERS if name in keywords}
    rasters = {
        name: [FilePixels(path_text(x, name), log.label(name)) for x in _listed(keywords[name])]
        for name in RASTERS
        if name in keywords
    }
    changes: dict[str, Any] = {name: partial(tables.get, name) for name in tables} | rasters
    if "extent" in keywords:
        changes["extent"] = _extent(keywords["extent"])
    if "stands" in keywords:
        stands, blocks = keywords["stands"], keywords.get("blocks", keywords["stands"])
        is_path = isinstance(stands, (str, os.PathLike)) and isinstance(blocks, (str, os.PathLike))
        changes["blocks_are_stands"] = stands is blocks or (
            is_path and Path(stands) == Path(blocks)
        )
    choices = [table.features.crs for table in tables.values()]
    choices += [raster.crs for each in rasters.values() for raster in each]
    return replace(sources, **changes, crs_choices=[*sources.crs_choices, *choices])


def _setting(setting: dataclasses.Field[Any], value: Any) -> Any:
    """Check a keyword's value, and convert it to the type that the specification has for it."""
    name, default, options = setting.name, setting.default, setting.metadata.get("options")
    if name in _LISTS:
        return ";".join(map(str, _listed(value)))
    if name == "circles":
        return tuple(str(cell) for row in _listed(value) for cell in _listed(row))
    if options:
        return _option(name, value, options)
    if isinstance(default, tuple):
        return tuple(
            map(str, _listed(value)) if name == "units" else dict.fromkeys(map(str, _listed(value)))
        )
    if isinstance(default, bool):
        return _option(name, value, {"no": False, "yes": True})
    if isinstance(default, str):
        if not isinstance(value, (str, os.PathLike)):
            raise KrigingError(tr("`{}` must be one text, not {!r}.").format(name, value))
        return os.fspath(value)
    is_number = isinstance(value, numbers.Real) and math.isfinite(value)
    if not is_number or (name == "plot_area" and value < 0):
        raise KrigingError(tr("`{}` must be a number such as 12.5, not {!r}.").format(name, value))
    return round(float(value)) if setting.type == "int" else float(value)


def _option(name: str, value: Any, options: Mapping[str, Any]) -> Any:
    """The value of a word. Letter case, accents, spaces and the word "kriging" do not count."""
    for word, meaning in options.items():
        if _bare(value) == _bare(word) if isinstance(value, str) else _is_same(value, meaning):
            return meaning
    words = ", ".join(repr(word.replace("_", " ")) for word in options)
    raise KrigingError(tr("`{}` must be one of {}; not {!r}.").format(name, words, value))


def _bare(word: str) -> str:
    return re.sub("kriging|[^a-z]", "", unicodedata.normalize("NFD", word.lower()))


def _is_same(value: Any, meaning: Any) -> bool:
    """Whether a value equals an option's meaning, and has the same type.

    1 is not True: in Processing, option 1 of a switch is "no".
    """
    value = value.item() if isinstance(value, np.generic) else value
    return type(value) is type(meaning) and value == meaning


def _listed(value: Any) -> list[Any]:
    """A single value as a list of one, and any other collection as a list."""
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    return [value] if is_one else list(value)


def _extent(value: Any) -> tuple[Box, Crs | None]:
    """The `extent` keyword as a box, with its CRS if it was given as a GeoDataFrame."""
    if isinstance(value, (geopandas.GeoDataFrame, geopandas.GeoSeries)):
        return Box(*value.total_bounds.tolist()), described_crs(value.crs)
    try:
        return Box(*map(float, value)), None
    except (TypeError, ValueError):
        message = tr("`extent` must be (xmin, ymin, xmax, ymax) or a GeoDataFrame, not {!r}.")
        raise KrigingError(message.format(value)) from None
