"""Which drift a run has. That decides how its bands, classes and plots are read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..compat import tr
from ..log import quoted
from ..parameters.drift import DRIFT_MODEL, FIXED, LEARNED, is_always_fixed
from ..parameters.estimator import METHOD, REGRESSION
from ..parameters.model import FIT, MEAN, MODEL, VARIOGRAM
from ..parameters.plots import DEFAULT_PLOT_AREA, INPUT, PLOT_AREA
from ..run.run import Run
from .settings import read_saved_models


@dataclass(frozen=True)
class DriftModel:
    """`saved` are the variables of a saved learned drift.

    Fine rasters are averaged over discs of `disc_area`, in m²; with 0 they are read at one pixel.
    """

    is_learned: bool
    disc_area: float
    saved: tuple[str, ...] | None = None

    @property
    def takes_all(self) -> bool:
        """Whether the drift is still to be learned, and so can take or leave any variable."""
        return self.is_learned and self.saved is None

    def left_out(self, run: Run, names: Sequence[str]) -> list[str]:
        """Those of the variables that a saved drift does not use, which a warning names."""
        saved = names if self.saved is None else self.saved
        if unused := [name for name in dict.fromkeys(names) if name not in saved]:
            words = tr("The saved model's drift does not use {}. Only a new fit can add variables.")
            run.log.warn(words.format(quoted(unused)))
        return unused


def read_drift_model(run: Run) -> DriftModel:
    """Warns where `DRIFT_MODEL` cannot be honoured."""
    asked, models = run.choice(DRIFT_MODEL), list(read_saved_models(run).values())
    area = 0.0 if any(model.from_version_1 for model in models) else read_plot_area(run)
    if models:
        drifts = [model.learned for model in models if model.learned is not None]
        names = tuple(name for terms in drifts for term in terms for name in term.variables)
        if asked == (FIXED if drifts else LEARNED):
            message = tr("{} was not used: {} brings its own drift, which is {}.")
            kind = tr("learned") if drifts else tr("fixed")
            run.log.warn(message.format(run.label(DRIFT_MODEL), run.label(VARIOGRAM), kind))
        return DriftModel(bool(drifts), area, names if drifts else None)
    obstacles = [*filter(run.given, [MEAN]), *filter(run.choice, (FIT, METHOD, REGRESSION))]
    reasons = [tr("this {}").format(run.label(name)) for name in obstacles]
    reasons += [tr("a plan without plots")] * (not run.given(INPUT))
    if is_always_fixed(run.algorithm):
        reasons = [f"'{run.algorithm.displayName()}'"]
    is_wanted = asked == LEARNED or (asked != FIXED and not run.choice(MODEL))
    if reasons and asked == LEARNED:
        message = tr("The drift is fixed, though {} asks for the learned one: {} allows no other.")
        run.log.warn(message.format(run.label(DRIFT_MODEL), reasons[0]))
    return DriftModel(is_wanted and not reasons, area)


def read_plot_area(run: Run) -> float:
    area = run.number(PLOT_AREA) if run.has(PLOT_AREA) else DEFAULT_PLOT_AREA
    if 0 < area < 1:
        run.log.alert(
            tr("{} was taken as {:g} m². If you meant hectares, give {:g}.").format(
                run.label(PLOT_AREA), area, area * 1e4
            )
        )
    return area
