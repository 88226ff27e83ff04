"""A fitted model with its plots, and the plain words that describe it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..drift.relative_mean import RelativeMean
from ..model.families import LINEAR, display_name
from ..model.model import Model
from ..model.parameters import HOLDABLE, SCALARS, SILL, Parameter
from ..model.settings import AUTOMATIC, PURE_NUGGET, ModelSettings
from ..plots import Plots
from ..wording import written_out

# The most names that a sentence lists.
_NAMED = 12
_METHOD_WORDS = {"reml": "REML", "ml": "maximum likelihood", "minimax": "minimax least squares"}


def named(names: Sequence[str]) -> str:
    """Join the drift's variable names for a sentence. A long list ends in "and 5 more"."""
    if len(names) <= _NAMED + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_NAMED])} and {len(names) - _NAMED} more"


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with the `plots` that it was fitted to, after any averaging of duplicates.

    `settings` is None for a saved model, and `free` are the fitted parameters. `profile` has rows
    of (range, criterion), and `averaged` tells an average from an optimum. `chi_square` is zᵀPz,
    which has n − q degrees of freedom if the model was given. `drift_estimate` holds the
    coefficients of `plots.design`, and their covariance. `given_mean` is what unequal variance
    followed in place of the plots' own drift. `notes` are findings that call for no action.
    """

    plots: Plots
    model: Model
    settings: ModelSettings | None
    solver: str
    log_likelihood: float
    chi_square: float
    free: tuple[Parameter, ...] = ()
    averaged: bool = False
    profile: Floats | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    drift_estimate: tuple[Floats, Floats] = (np.zeros(0), np.zeros((0, 0)))
    given_mean: RelativeMean | None = None

    @property
    def aic(self) -> float | None:
        """−2ℓ + 2·(q + free parameters, each τ² among them); None for the automatic model."""
        if self.model.automatic:
            return None
        return -2 * self.log_likelihood + 2 * (
            self.plots.fixed_count + len(self.plots.learned or ()) + len(self.free)
        )

    @property
    def family(self) -> str:
        """The name of the first structure's family."""
        if self.model.automatic:
            return AUTOMATIC
        structures = self.model.covariance.structures
        if not any(structure.sill for structure in structures):
            return PURE_NUGGET
        return display_name(structures[0].family.name)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values, by their names in `ModelSettings`.

        The automatic model gives its structures' summed sill, and as the range that of an
        exponential with their typical effective range.
        """
        covariance = self.model.covariance
        shown = SCALARS if self.model.automatic else covariance.parameters
        values = {p.setting: covariance.get(p) for p in shown if p in HOLDABLE}
        if self.model.automatic and covariance.structures:
            sills = np.array([structure.sill for structure in covariance.structures])
            ranges = np.log([structure.effective_range / 3 for structure in covariance.structures])
            values["partial_sill"] = float(sills.sum())
            values["range"] = float(np.exp(np.average(ranges, weights=sills + 1e-300)))
        return values

    @property
    def standard_errors(self) -> Mapping[str, float]:
        """The standard errors of the fitted `parameters`, where they can be estimated."""
        uncertainty = self.model.uncertainty
        if uncertainty is None:
            return {}
        variances = dict(zip(uncertainty.parameters, uncertainty.matrix.diagonal()))
        if self.model.automatic:
            sills = np.array([p.is_a(SILL) for p in uncertainty.parameters], dtype=float)
            variances = {p: variance for p, variance in variances.items() if p in SCALARS}
            variances[SILL.of(0)] = sills @ uncertainty.matrix @ sills
        known = [p for p, variance in variances.items() if variance > 0 and p in HOLDABLE]
        return {p.setting: float(np.sqrt(variances[p])) for p in known}

    def describe(self) -> list[str]:
        """What was fitted, in sentences."""
        plots, covariance = self.plots, self.model.covariance
        mean = f"a constant mean, estimated from the {plots.noun}s (ordinary kriging)"
        if plots.known_mean is not None:
            mean = f"the known mean {written_out(plots.known_mean)} (simple kriging)"
        elif plots.drift.names:
            kind = "learned drift" if plots.learned else "drift"
            mean = f"a {kind} from {named(plots.drift.names)} (universal kriging)"
        scale = "" if plots.transform.is_linear else "The logarithms of "
        sentences = [f"{scale}{len(plots):,} {plots.noun}s were modelled with {mean}."]
        sentences.append(self._origin())
        sentences.append(f"Its components: {'; '.join(self._components())}.")
        if covariance.axis_ratio != 1:
            sentences.append(
                f"Ranges hold along {covariance.angle:.0f}° from north, and are "
                f"{covariance.axis_ratio:.2f} times as long across it."
            )
        if covariance.power:
            cause = "each stand's own mean" if plots.has_stand_means else "the fitted mean"
            sentences.append(
                f"The scatter grows with {cause}, to the power {covariance.power:.2f}."
            )
        sentences += self.notes
        aic = "" if self.aic is None else f", AIC {self.aic:.2f}"
        sentences.append(f"Log-likelihood {self.log_likelihood:.3f}{aic}.")
        if self.solver == "exact":
            return [*sentences, "The exact solver ran."]
        approximate = f"The approximate solver for large data ran: it uses nearby {plots.noun}s."
        return [*sentences, approximate]

    def _origin(self) -> str:
        """A sentence on where the variogram came from: saved, given, averaged or fitted."""
        if self.settings is None:
            return "The variogram is a saved one; only the drift was estimated anew."
        if self.averaged:
            return "The variogram is automatic: an average of many, each weighted by its fit."
        if not self.free:
            return "The variogram was given in full."
        kind = "automatic and " if self.model.automatic else ""
        return f"The variogram is {kind}fitted by {_METHOD_WORDS[self.settings.method]}."

    def _components(self) -> list[str]:
        """A phrase for each component of the variogram: nugget, structures and stand variance."""
        covariance, values = self.model.covariance, self.parameters
        components = [f"nugget {written_out(covariance.nugget, 5)}"]
        if self.model.automatic and covariance.structures:
            components.append(
                f"spatial structure with sill {written_out(values['partial_sill'], 5)} and an "
                f"effective range of about {3 * values['range']:,.0f} m"
            )
        for structure in () if self.model.automatic else covariance.structures:
            family = structure.family
            sill = written_out(structure.sill, 5)
            words = f"{display_name(family.name)} with partial sill {sill}"
            words += f" and range {structure.range:,.1f} m"
            if not family.compact and family != LINEAR:
                words += f" (effective range {structure.effective_range:,.0f} m)"
            if family.smoothness is not None:
                words += f", smoothness {family.smoothness:.2f}"
            components.append(words)
        if covariance.stand_variance:
            between = written_out(covariance.stand_variance, 5)
            components.append(f"variance between stands {between}")
        return components
