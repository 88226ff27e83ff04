"""Models as versioned JSON. Every released version must keep opening."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..data.drift import Design
from ..errors import KrigingError
from ..fitting.settings import LIMITS
from .covariance import Covariance, Structure
from .families import FAMILIES, matern
from .model import Level, Model, Uncertainty

FORMAT = "forestkriging-model"
VERSION = 1
MAX_BYTES = 5_000_000
_SCALARS = ("nugget", "stand_variance", "power", "angle", "axis_ratio")
_ANY = (-1e300, 1e300)
_POSITIVE = (1e-300, 1e300)
_MAX_STRUCTURES = 100


def save_model(model: Model, path: str | Path) -> None:
    """Write a model file, which the algorithms take as their saved model too."""
    Path(path).write_text(dumps({"residual": model}), encoding="utf-8")


def load_model(path: str | Path) -> Model:
    """The model in a model file; of two phases, that of the residuals."""
    with Path(path).open("rb") as file:
        return loads(file.read(MAX_BYTES + 1))["residual"]


def dumps(models: Mapping[str, Model]) -> str:
    """The text of a file that holds models by their role, such as "residual"."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "models": {role: _write_model(model) for role, model in models.items()},
    }
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def loads(data: bytes | str) -> dict[str, Model]:
    """The models in a file's content, by their role."""
    if len(data) > MAX_BYTES:
        raise KrigingError(f"This is no model file: it is larger than {MAX_BYTES // 10**6} MB.")
    try:
        text = data.removeprefix("\ufeff") if isinstance(data, str) else data
        document = json.loads(text, object_pairs_hook=_without_repeats)
        # JSON can spell half a character, which no log or file would take.
        json.dumps(document, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise _damaged(f"it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise KrigingError("This is not a Forest Kriging model file. Choose one that it has saved.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise KrigingError(
            f"The model file has format version {version}, and this release reads up to "
            f"{VERSION}. Update Forest Kriging."
        )
    _number(document, "version", (1, VERSION))
    models = _typed(_exactly(document, "format", "version", "models"), "models", dict)
    if "residual" not in models:
        raise _damaged("the model 'residual' is missing")
    return {role: _read_model(model) for role, model in models.items()}


def _write_model(model: Model) -> dict[str, Any]:
    covariance, level, uncertainty = model.covariance, model.level, model.uncertainty
    return {
        "automatic": model.automatic,
        "logarithm": model.logarithm,
        **{name: covariance.get(name) for name in _SCALARS},
        "structures": [
            {
                "family": structure.family.name,
                "partial_sill": structure.sill,
                "range": structure.range,
                "smoothness": structure.family.smoothness,
            }
            for structure in covariance.structures
        ],
        "level": None if level is None else _write_level(level),
        "uncertainty": None
        if uncertainty is None
        else {"parameters": uncertainty.names, "covariance": uncertainty.matrix.tolist()},
        "cross_correlation": model.cross_correlation,
    }


def _write_level(level: Level) -> dict[str, Any]:
    design = level.design
    return {
        "classes": [{"name": name, "labels": labels} for name, labels in design.classes.items()],
        "numbers": [
            {"name": name, "centre": centre, "scale": scale}
            for name, (centre, scale) in design.numbers.items()
        ],
        "trend": design.trend,
        "origin": design.origin,
        "unit": design.unit,
        "coefficients": level.coefficients,
        "mean": level.mean,
    }


def _read_model(item: Any) -> Model:
    others = ("automatic", "logarithm", "structures", "level", "uncertainty", "cross_correlation")
    _exactly(item, *_SCALARS, *others)
    structures = _typed(item, "structures", list)
    if len(structures) > _MAX_STRUCTURES:
        raise _damaged("it has too many structures")
    covariance = Covariance(
        tuple(map(_read_structure, structures)),
        **{name: _number(item, name, LIMITS[name]) for name in _SCALARS},
    )
    level, uncertainty = item["level"], item["uncertainty"]
    if covariance.power and level is None:
        raise _damaged("it has a 'power' but no 'level'")
    return Model(
        covariance,
        None if level is None else _read_level(level),
        None if uncertainty is None else _read_uncertainty(uncertainty, covariance),
        _typed(item, "logarithm", bool),
        _typed(item, "automatic", bool),
        None if item["cross_correlation"] is None else _number(item, "cross_correlation", (-1, 1)),
    )


def _read_structure(item: Any) -> Structure:
    name = _typed(_exactly(item, "family", "partial_sill", "range", "smoothness"), "family", str)
    if name not in FAMILIES:
        raise _damaged(f"'{name[:40]}' is not a family")
    family = FAMILIES[name]
    if family.smoothness is not None:
        family = matern(_number(item, "smoothness", LIMITS["smoothness"]))
    sill = _number(item, "partial_sill", LIMITS["partial_sill"])
    return Structure(family, sill, _number(item, "range", (1e-9, 1e12)))


def _read_level(item: Any) -> Level:
    _exactly(item, "classes", "numbers", "trend", "origin", "unit", "coefficients", "mean")
    classes, numbers = {}, {}
    for entry in _typed(item, "classes", list):
        labels = _typed(_exactly(entry, "name", "labels"), "labels", list)
        if not labels or not all(isinstance(label, str) for label in labels):
            raise _damaged("'labels' is not a list of texts")
        classes[_typed(entry, "name", str)] = tuple(labels)
    for entry in _typed(item, "numbers", list):
        name = _typed(_exactly(entry, "name", "centre", "scale"), "name", str)
        numbers[name] = _number(entry, "centre", _ANY), _number(entry, "scale", _POSITIVE)
    x, y = _numbers(item["origin"], "origin", 2)
    trend = int(_number(item, "trend", (0, 2)))
    design = Design(classes, numbers, trend, (x, y), _number(item, "unit", (1e-9, 1e12)))
    coefficients = _numbers(item["coefficients"], "coefficients", len(design.columns))
    return Level(design, coefficients, _number(item, "mean", _POSITIVE))


def _read_uncertainty(item: Any, covariance: Covariance) -> Uncertainty:
    names = _typed(_exactly(item, "parameters", "covariance"), "parameters", list)
    known = list(_SCALARS)
    for index, structure in enumerate(covariance.structures):
        known += [f"sill_{index}", f"range_{index}"]
        known += [f"smoothness_{index}"] * (structure.family.smoothness is not None)
    rows = _typed(item, "covariance", list)
    if not 0 < len(names) == len(rows) <= len(known) or any(name not in known for name in names):
        raise _damaged("'parameters' does not match the model")
    matrix = np.array([_numbers(row, "covariance", len(names)) for row in rows])
    size = np.sqrt(np.abs(matrix.diagonal()))
    if (matrix.diagonal() < 0).any() or (
        abs(matrix - matrix.T) > 1e-6 * np.outer(size, size)
    ).any():
        raise _damaged("'covariance' is not a covariance matrix")
    return Uncertainty(tuple(names), matrix)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    item = dict(pairs)
    if len(item) < len(pairs):
        raise ValueError("a name stands twice")
    return item


def _exactly(item: Any, *keys: str) -> Any:
    if not isinstance(item, dict):
        raise _damaged(f"the part with '{keys[0]}' is missing")
    for key in sorted(set(keys) ^ set(item)):
        raise _damaged(f"'{key[:40]}' is {'missing' if key in keys else 'unknown'}")
    return item


def _typed(item: Mapping[str, Any], key: str, kind: type) -> Any:
    if not isinstance(item.get(key), kind):
        raise _damaged(f"'{key}' is missing or of the wrong kind")
    return item[key]


def _number(item: Mapping[str, Any], key: str, limits: tuple[float, float]) -> float:
    value = item.get(key, math.nan)
    if type(value) not in (int, float) or not limits[0] <= value <= limits[1]:
        raise _damaged(f"'{key}' is not a number from {limits[0]:g} to {limits[1]:g}")
    return float(value)


def _numbers(values: Any, key: str, count: int) -> tuple[float, ...]:
    if not isinstance(values, list) or len(values) != count:
        raise _damaged(f"'{key}' is not a list of {count} numbers")
    return tuple(_number({key: value}, key, _ANY) for value in values)


def _damaged(reason: str) -> KrigingError:
    return KrigingError(f"The model file is damaged: {reason}. Fit and save the model again.")
