"""Models as versioned JSON. Every released version must keep opening."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data.transform import IDENTITY, LOGARITHM
from ..drift.drift import Drift
from ..drift.learned import ShrunkenTerm
from ..drift.relative_mean import RelativeMean, StratumFactors
from ..drift.stands import StandMeans
from ..drift.term import Term
from ..errors import KrigingError
from ..records import (
    LENGTH,
    NOT_NEGATIVE,
    POSITIVE,
    Record,
    checked_number,
    checked_numbers,
    damaged,
)
from .covariance import Covariance, Structure
from .families import FAMILIES, matern
from .model import Model, Uncertainty
from .parameters import CORRELATION, SCALARS, SILL, SMOOTHNESS

FORMAT = "forestkriging-model"
VERSION = 3
# Far more than any model needs; they keep a wrong file from filling the memory.
MAX_BYTES = 20_000_000
_MAX_STRUCTURES = 100
_STAND_RULE = {"floor": (1e-3, 10.0), "typical": (1e-6, 1e6), "lift": (-1e50, 1e50)}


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
        raise damaged(f"it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise KrigingError("This is not a Forest Kriging model file. Choose one that it has saved.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise KrigingError(
            f"The model file has format version {version}, and this release reads up to "
            f"{VERSION}. Update Forest Kriging."
        )
    version = checked_number(version, "version", (1, VERSION))
    models = Record(document, "format", "version", "models").typed("models", dict)
    if "residual" not in models:
        raise damaged("the model 'residual' is missing")
    return {role: _read_model(model, version) for role, model in models.items()}


def _write_model(model: Model) -> dict[str, Any]:
    """A model as the JSON object that a model file holds."""
    covariance = model.covariance
    relative_mean = model.relative_mean
    uncertainty = model.uncertainty
    return {
        "automatic": model.automatic,
        "logarithm": model.transform == LOGARITHM,
        **{parameter.key: covariance.get(parameter) for parameter in SCALARS},
        "structures": [
            {
                "family": structure.family.name,
                "partial_sill": structure.sill,
                "range": structure.range,
                "smoothness": structure.family.smoothness,
            }
            for structure in covariance.structures
        ],
        "level": relative_mean and _write_relative_mean(relative_mean),
        "uncertainty": uncertainty and _write_uncertainty(uncertainty),
        "cross_correlation": model.cross_correlation,
        "learned": None if model.learned is None else _write_terms(model.learned),
        "discs": model.discs,
        "from_version_1": model.from_version_1,
    }


def _write_terms(terms: Sequence[Term]) -> list[dict[str, Any]]:
    return [{"kind": term.KIND, **term.saved()} for term in terms]


def _write_relative_mean(relative_mean: RelativeMean) -> dict[str, Any]:
    """The stands' means are not kept, only their rule: they follow from the plots."""
    return {
        "terms": _write_terms(relative_mean.drift.terms),
        "coefficients": relative_mean.coefficients,
        "mean": relative_mean.mean,
        "variances": relative_mean.variances or None,
        "stands": relative_mean.stands
        and {key: getattr(relative_mean.stands, key) for key in _STAND_RULE},
        "strata": relative_mean.strata and relative_mean.strata._asdict(),
    }


def _write_uncertainty(uncertainty: Uncertainty) -> dict[str, Any]:
    """The fitted parameters' names and covariance matrix, as a JSON object."""
    keys = [parameter.key for parameter in uncertainty.parameters]
    return {"parameters": keys, "covariance": uncertainty.matrix.tolist()}


def _read_model(item: Any, version: float) -> Model:
    """Build a model from its JSON object in this format `version`, checking every value."""
    others = ("automatic", "logarithm", "structures", "level", "uncertainty", "cross_correlation")
    if version < 2 and isinstance(item, dict):
        item = {"learned": None, "discs": False, "from_version_1": True, **item}
    newer = ("learned", "discs", "from_version_1")
    record = Record(item, *(parameter.key for parameter in SCALARS), *others, *newer)
    structures = record.typed("structures", list)
    if len(structures) > _MAX_STRUCTURES:
        raise damaged("it has too many structures")
    covariance = Covariance(tuple(map(_read_structure, structures))).updated(
        {parameter: record.number(parameter.key, parameter.limits) for parameter in SCALARS}
    )
    relative_mean, uncertainty, correlation = (record[key] for key in others[3:])
    if covariance.power and relative_mean is None:
        raise damaged("it has a 'power' but no 'level'")
    if relative_mean is not None:
        if version < 2:
            relative_mean = _migrated_relative_mean(relative_mean)
        if version < 3 and isinstance(relative_mean, dict):
            relative_mean = {"strata": None, **relative_mean}
        relative_mean = _read_relative_mean(relative_mean, covariance.power)
    return Model(
        covariance,
        relative_mean,
        None if uncertainty is None else _read_uncertainty(uncertainty, covariance),
        LOGARITHM if record.typed("logarithm", bool) else IDENTITY,
        record.typed("automatic", bool),
        None if correlation is None else record.number("cross_correlation", CORRELATION.limits),
        None if record["learned"] is None else _read_learned(record.typed("learned", list)),
        record.typed("discs", bool),
        record.typed("from_version_1", bool),
    )


def _read_structure(item: Any) -> Structure:
    """Build one spatial structure from its JSON object."""
    record = Record(item, "family", "partial_sill", "range", "smoothness")
    name = record.typed("family", str)
    if name not in FAMILIES:
        raise damaged(f"'{name[:40]}' is not a family")
    family = FAMILIES[name]
    if family.smoothness is not None:
        family = matern(record.number("smoothness", SMOOTHNESS.limits))
    sill = record.number("partial_sill", SILL.limits)
    return Structure(family, sill, record.number("range", LENGTH))


def _migrated_relative_mean(item: Any) -> dict[str, Any]:
    """Convert a version 1 file's relative mean to the current layout.

    Version 1 listed classes, numbers and the trend apart; later ones have a list of terms.
    """
    old = Record(item, "classes", "numbers", "trend", "origin", "unit", "coefficients", "mean")
    terms = [
        {**entry, "kind": kind} if isinstance(entry, dict) else entry
        for kind, key in (("classes", "classes"), ("number", "numbers"))
        for entry in old.typed(key, list)
    ]
    if order := int(old.number("trend", (0, 2))):
        place = {"origin": old["origin"], "unit": old["unit"]}
        terms.append({"kind": "trend", "name": "trend", "order": order, **place})
    kept = {key: old[key] for key in ("coefficients", "mean")}
    return {"terms": terms, **kept, "variances": None, "stands": None}


def _read_relative_mean(item: Any, power: float) -> RelativeMean:
    """Build the relative mean from its JSON object, which files call 'level'."""
    record = Record(item, "terms", "coefficients", "mean", "variances", "stands", "strata")
    drift = Drift([_read_term(term) for term in record.typed("terms", list)])
    count, variances, stands = len(drift.columns), record["variances"], record["stands"]
    coefficients = checked_numbers(record["coefficients"], "coefficients", count)
    if variances is not None:
        variances = checked_numbers(variances, "variances", count, NOT_NEGATIVE)
        checked_number(variances[0], "variances", POSITIVE)
    if stands is not None:
        rule = Record(stands, *_STAND_RULE)
        floor, typical, lift = (rule.number(*entry) for entry in _STAND_RULE.items())
        stands = StandMeans(checked_number(power, "power", (1e-3, 2)), floor, typical, lift)
    mean = record.number("mean", POSITIVE)
    strata = None if record["strata"] is None else _read_strata(record["strata"])
    return RelativeMean(drift, coefficients, mean, variances or (), stands, strata)


def _read_strata(item: Any) -> StratumFactors:
    """Build the strata's factors from their JSON object."""
    record = Record(item, *StratumFactors._fields)
    labels = record.texts("labels")
    factors = checked_numbers(record["factors"], "factors", len(labels), POSITIVE)
    return StratumFactors(record.typed("name", str), labels, factors)


def _read_learned(items: list[Any]) -> tuple[ShrunkenTerm, ...]:
    """Build the learned drift's terms from their JSON objects."""
    terms = tuple(term for term in map(_read_term, items) if isinstance(term, ShrunkenTerm))
    if len(terms) < len(items):
        raise damaged("a 'learned' term is not a shrunken one")
    return terms


def _read_term(item: Any) -> Term:
    """Build a drift term from its JSON object, with the class that its 'kind' names."""
    name = item.get("kind") if isinstance(item, dict) else None
    for kind in Term.KINDS.values():
        if name == kind.KIND:
            return kind.loaded({key: value for key, value in item.items() if key != "kind"})
    raise damaged(f"a term has the 'kind' {name!r:.40}, which this release does not know")


def _read_uncertainty(item: Any, covariance: Covariance) -> Uncertainty:
    """Build the parameters' uncertainty from its JSON object, checking the matrix."""
    record = Record(item, "parameters", "covariance")
    keys, rows = record.typed("parameters", list), record.typed("covariance", list)
    known = {parameter.key: parameter for parameter in covariance.parameters}
    if not 0 < len(keys) == len(rows) <= len(known) or any(str(key) not in known for key in keys):
        raise damaged("'parameters' does not match the model")
    matrix = np.array([checked_numbers(row, "covariance", len(keys)) for row in rows])
    size = np.sqrt(np.abs(matrix.diagonal()))
    is_skew = abs(matrix - matrix.T) > 1e-6 * np.outer(size, size)
    if (matrix.diagonal() < 0).any() or is_skew.any():
        raise damaged("'covariance' is not a covariance matrix")
    return Uncertainty(tuple(known[key] for key in keys), matrix)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a JSON object's pairs into a dict, and refuse a key that occurs twice."""
    item = dict(pairs)
    if len(item) < len(pairs):
        raise ValueError("a name stands twice")
    return item
