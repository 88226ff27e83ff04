"""Each tree's volume, biomass and carbon, from shipped equations or the user's formulas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints, groups
from ...core.sampling import basal_area
from ...core.trees import (
    CARBON_SHARE,
    CHAVE,
    FORM_FACTOR,
    FORRESTER,
    JENKINS,
    LAASASENAHO,
    Equation,
    EquationSet,
    Formula,
    one_equation,
)
from ..job import Job
from ..wording import named, quoted, tr
from .species import Species
from .specification import TallySpecification

VOLUME, BIOMASS, CARBON = "volume", "biomass", "carbon"
_SETS = {
    "form factor": FORM_FACTOR,
    "laasasenaho": LAASASENAHO,
    "chave": CHAVE,
    "jenkins": JENKINS,
    "forrester": FORRESTER,
}
_OWN = "own formula"
# A total gets a warning if this share of it rests on a doubtful equation.
_MUCH = 0.1
# No wood is lighter or heavier, in g/cm³, and no stem is thinner or fuller than these form factors.
_LIMITS = {"wood_density": (0.05, 1.5), "form_factor": (0.1, 1.0)}
# A tree's volume in m³, or its mass in tonnes, over g·h lies within this factor of a half.
_PLAUSIBLE = 8.0


class Source(NamedTuple):
    """Where a tree's value comes from.

    That is a published set's `citation`, a `form_factor`, a `formula`, or a `carbon_share` of the
    biomass. It is `by_species` if the species table has formulas or factors of its own.
    """

    citation: str = ""
    form_factor: float = 0.0
    formula: str = ""
    carbon_share: float = 0.0
    by_species: bool = False
    root_ratio: float = 0.0

    def __str__(self) -> str:
        words = [
            self.citation,
            self.form_factor and f"a form factor of {self.form_factor:g}",
            self.formula and f"the formula {self.formula}",
            self.carbon_share and f"{self.carbon_share:g} of the biomass",
            self.by_species and "the species table",
        ]
        roots = f", plus {self.root_ratio:.0%} for roots" if self.root_ratio else ""
        return ", and ".join(str(each) for each in words if each) + roots


@dataclass(frozen=True, eq=False)
class TreeValue:
    """An amount for each counted tree, in `unit`, which is empty if it is not known.

    If it comes from equations, `source` names them, `error` is the standard error that is assumed
    for their bias, as a share, and `slope` is its change with a metre of height.
    """

    name: str
    unit: str
    amounts: Floats
    source: Source | None = None
    error: float | None = None
    slope: Floats | None = None


class TreeSizes(NamedTuple):
    """The counted trees: diameters in cm, heights in m if known, species codes and factors."""

    diameters: Floats
    heights: Floats | None
    species: Ints
    factors: Floats


def equation_values(
    job: Job, asked: TallySpecification, species: Species, trees: TreeSizes
) -> Iterator[TreeValue]:
    """The volume, and the biomass with its carbon, as far as equations are chosen for them."""
    units = job.spec.unit_system
    for name, unit, choice, formula in [
        (VOLUME, units.volume, asked.volume_equation, asked.volume_formula),
        (BIOMASS, units.mass, asked.biomass_equation, asked.biomass_formula),
    ]:
        labels = job.label(f"{name}_formula"), job.label(f"{name}_equation")
        if formula and choice != _OWN:
            raise KrigingError(tr("{} needs {} to be the own formula. Change one.").format(*labels))
        if choice == "none":
            if any(species.texts(f"{name}_formula")):
                job.log.warn(tr("The species' formulas were not used: set {}.").format(labels[1]))
            continue
        for field in asked.value_fields:
            if field.casefold() in ((name, CARBON) if name == BIOMASS else (name,)):
                message = tr("'{}' is among {}, and {} would give it too. Use only one of the two.")
                raise KrigingError(message.format(field, job.label("value_fields"), labels[1]))
        equations = one_equation(_OWN, formula) if choice == _OWN else _SETS[choice]
        value = _Equations(job, asked, name, species, trees).value(equations)
        roots = asked.root_ratio if name == BIOMASS else 0.0
        value = _scaled(replace(value, unit=unit.name), (1 + roots) / unit.size)
        value = replace(value, source=value.source and value.source._replace(root_ratio=roots))
        yield value
        if name == BIOMASS:
            source = Source(carbon_share=CARBON_SHARE)
            yield _scaled(replace(value, name=CARBON, source=source), CARBON_SHARE)


def _scaled(value: TreeValue, factor: float) -> TreeValue:
    """A value times a factor."""
    slope = None if value.slope is None else value.slope * factor
    return replace(value, amounts=value.amounts * factor, slope=slope)


class _Equations:
    """Applies equations for the value `name`, in m³ or kg, and warns of its weak points."""

    def __init__(
        self, job: Job, asked: TallySpecification, name: str, species: Species, trees: TreeSizes
    ) -> None:
        self._job, self._asked, self._name, self._species, self._trees = (
            job,
            asked,
            name,
            species,
            trees,
        )
        self._amounts, self._slope = np.zeros((2, len(trees.diameters)))
        self._beyond_range, self._fell_back = np.zeros((2, len(trees.diameters)), dtype=bool)
        self._defaulted: dict[str, list[str]] = {}

    def value(self, equations: EquationSet) -> TreeValue:
        """The value of every tree. A species' own formula in the table replaces the set's."""
        species, trees, own = (
            self._species,
            self._trees,
            self._species.texts(f"{self._name}_formula"),
        )
        taxa = species.texts("scientific_name"), [*species.codes.labels, ""], species.names
        has_own = False
        for rows in groups(trees.species):
            code = int(trees.species[rows[0]])
            found = [equations.find(names[code]) for names in taxa if names[code]] or [
                equations.find("")
            ]
            equation, is_fallback = min(found, key=lambda each: each[1])
            if own[code]:
                equation, is_fallback, has_own = Equation("", own[code]), False, True
            self._fell_back[rows] = is_fallback
            if equation.beyond:
                thick = trees.diameters[rows] > equation.largest
                self._apply(equation.beyond, code, rows[thick])
                rows = rows[~thick]
            self._apply(equation, code, rows)
        self._warn(equations)
        source = Source(equations.source, by_species=has_own)
        if equations is FORM_FACTOR:
            has_own |= bool(np.isfinite(species.numbers("form_factor")).any())
            source = Source(form_factor=self._asked.form_factor, by_species=has_own)
        elif equations.source == _OWN:
            source = Source(formula=equations.broadleaf.formula, by_species=has_own)
        error = (
            equations.error if self._asked.equation_error is None else self._asked.equation_error
        )
        message = tr("The {} comes from {}. Its bias is assumed to have a standard error of {:g}%.")
        self._job.log.info(message.format(self._name, str(source), error))
        slope = self._slope if self._slope.any() else None
        return TreeValue(self._name, "", self._amounts, source, error / 100, slope)

    def _apply(self, equation: Equation, code: int, rows: Ints) -> None:
        """Evaluate an equation for some trees of one species."""
        job, trees, name = self._job, self._trees, self._species.names[code]
        if not equation.formula:
            message = tr("There is no formula for the species '{}'. Give {}, or one in {}.")
            labels = job.label(f"{self._name}_formula"), job.label("species_table")
            raise KrigingError(message.format(name, *labels))
        formula, diameters = Formula(equation.formula), trees.diameters[rows]
        given: dict[str, Floats] = {"d": diameters, "g": basal_area(diameters)}
        for variable, setting in (("rho", "wood_density"), ("f", "form_factor")):
            if variable in formula.variables:
                given[variable] = np.full(len(rows), self._property(setting, code))
        if "h" in formula.variables:
            if trees.heights is None:
                message = tr("{} needs the trees' heights. Give {}, or choose another equation.")
                labels = job.label(f"{self._name}_equation"), job.label("height_field")
                raise KrigingError(message.format(*labels))
            given["h"] = trees.heights[rows]
        amounts = formula(given)
        if (faulty := ~np.isfinite(amounts)).any():
            message = tr("The formula '{}' gives no number for a tree of {:g} cm. Correct it.")
            raise KrigingError(message.format(formula.text, diameters[faulty][0]))
        self._amounts[rows] = amounts
        if "h" in given:
            self._slope[rows] = (formula({**given, "h": given["h"] + 0.01}) - amounts) / 0.01
        self._beyond_range[rows] = (diameters < equation.smallest) | (diameters > equation.largest)

    def _property(self, setting: str, code: int) -> float:
        """A species' wood density or form factor: from the species table, or else the setting."""
        own, name, job = self._species.numbers(setting), self._species.names[code], self._job
        value = getattr(self._asked, setting) if np.isnan(own[code]) else own[code]
        low, high = _LIMITS[setting]
        if value is None or not low <= value <= high:
            message = tr("'{}' needs a {} between {:g} and {:g}{}. Give {}, or one in {}.")
            unit = " g/cm³" if setting == "wood_density" else ""
            labels = job.label(setting), job.label("species_table")
            raise KrigingError(
                message.format(name, setting.replace("_", " "), low, high, unit, *labels)
            )
        if np.isnan(own[code]) and np.isfinite(own).any():
            self._defaulted.setdefault(setting, []).append(name)
        return float(value)

    def _warn(self, equations: EquationSet) -> None:
        """Warn of negative values, of a likely wrong unit, and of doubtful shares of the total."""
        log, trees, name = self._job.log, self._trees, self._name
        if (negative := self._amounts < 0).any():
            message = tr(
                "The {} of {:,} tree[|s], of up to {:g} cm, came out below 0, and was set to 0."
            )
            log.warn(message.format(name, int(negative.sum()), trees.diameters[negative].max()))
            self._amounts[negative] = self._slope[negative] = 0
        total = trees.factors @ self._amounts
        heights = np.sqrt(trees.diameters) * 4 if trees.heights is None else trees.heights
        usual = (
            trees.factors
            @ (basal_area(trees.diameters) * heights)
            / 2
            * (1 if name == VOLUME else 700)
        )
        if not usual / _PLAUSIBLE <= total <= usual * _PLAUSIBLE:
            message = tr(
                "The {} is about {:.2g} times what such trees usually have. Formulas take d in cm "
                "and h in m, and must give m³ or kg: check their units."
            )
            log.alert(message.format(name, total / usual), variables=[name] * (name == VOLUME))

        def share(rows: Bools) -> float:
            return float(trees.factors[rows] @ self._amounts[rows] / (total or 1))

        if share(self._beyond_range) > _MUCH:
            message = tr(
                "{:.0%} of the {} comes from trees outside the range of diameters of {}. For "
                "those, it may be further off than the equations' error says."
            )
            log.warn(message.format(share(self._beyond_range), name, equations.source))
        if self._fell_back.any():
            message = tr(
                "{:.0%} of the {} comes from {}, for which {} has no equation, and which took a "
                "general one. Give scientific names or formulas in {}."
            )
            names = [
                self._species.names[code] for code in np.unique(trees.species[self._fell_back])
            ]
            labels = quoted(names), equations.source, self._job.label("species_table")
            say = log.warn if share(self._fell_back) > _MUCH else log.info
            say(message.format(share(self._fell_back), name, *labels))
        for setting, names in self._defaulted.items():
            message = tr("{} [has|have] no '{}' in the species table, and took {}.")
            log.warn(
                message.format(named(list(dict.fromkeys(names))), setting, self._job.label(setting))
            )
