"""Numbers that a learned drift is better off without, and fields that their maps contradict."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...core import Plots
from ...core.arrays import Floats
from ...core.diagnostics import disagrees, map_effect
from ..log import Log
from ..wording import first_few, quoted, tr

# One metric among many seldom makes up for more than this share of the plots.
_MOST_LOST = 0.1


def useless_numbers(numbers: Mapping[str, Floats], log: Log, *, of_plots: bool = True) -> list[str]:
    """The numbers that are empty or constant at the points, or would cost too many of them.

    A point at which half of the numbers are unknown lies off the maps, and counts against none.
    """
    gaps = {name: np.isnan(values) for name, values in numbers.items()}
    empty = [name for name, gap in gaps.items() if gap.all()]
    if len(empty) == len(numbers):
        return []
    known = [name for name in numbers if name not in empty]
    constant = [name for name in known if np.ptp(numbers[name][~gaps[name]]) == 0]
    for names, fault in [(empty, "no value at any plot"), (constant, "one value at all plots")]:
        if names:
            log.warn(tr("Dropped from the drift, for having {}: {}.").format(fault, quoted(names)))
    varied = sorted((name for name in known if name not in constant), key=lambda n: gaps[n].sum())
    off_the_maps = 2 * np.sum([gaps[name] for name in varied], axis=0) >= len(varied)
    lost, gappy = off_the_maps, []
    for name in varied:
        if np.sum((lost | gaps[name]) & ~off_the_maps) > _MOST_LOST * np.sum(~off_the_maps):
            gappy.append(name)
        else:
            lost = lost | gaps[name]
    if gappy:
        words = tr("'{}' (no value at {:,} of {:,} {})")
        which = "plots" if of_plots else "points"
        listed = (words.format(x, gaps[x].sum(), len(gaps[x]), which) for x in gappy[::-1])
        message = tr(
            "Dropped from the drift, so that the {} in their gaps can be kept: {}. To use "
            "such a metric, fill its gaps, as with 0 on open ground; join tiles with {}."
        )
        log.warn(message.format(which, first_few(listed), log.label("tile_joiner")))
    return [*empty, *constant, *gappy]


def warn_of_other_maps(fields: Mapping[str, Floats], maps: Mapping[str, Floats], log: Log) -> None:
    """Warn where the plots' covariate fields disagree with the maps of the same names.

    `fields` are numbers of the plots, and `maps` what the maps have there under those names.
    """
    both = {name: (fields[name], mapped) for name, mapped in maps.items()}
    if absent := [name for name, (_, mapped) in both.items() if np.isnan(mapped).all()]:
        message = tr(
            "The maps of {} have no value at any plot, and there is no estimate where they have "
            "none. Check that they lie over the plots, or leave the fields out."
        )
        log.warn(message.format(quoted(absent)))
    words = tr("'{}' ({:.4g} ± {:.2g} in the field, {:.4g} ± {:.2g} in the map)")
    unlike = [
        words.format(name, *(moment(x) for x in pair for moment in (np.nanmean, np.nanstd)))
        for name, pair in both.items()
        if disagrees(*pair)
    ]
    if unlike:
        message = tr(
            "At the plots, {} covariate field[|s] differ[s|] from the map of the same name: {}. "
            "The drift is fitted to the fields and applied to the maps, so estimates may be far "
            "off. Give both the same units and definition, or leave the fields out."
        )
        log.warn(message.format(len(unlike), first_few(unlike, 3)))


def warn_of_map_effect(plots: Plots, maps: Mapping[str, Floats], log: Log) -> None:
    """Warn if covariate fields differ enough from their `maps` to move the estimates."""
    effect = map_effect(plots, maps) if maps else None
    if effect is None:
        return
    words = tr("'{}' averages {:.4g} in the field and {:.4g} in the map")
    means = (
        words.format(x, plots.sites.numbers[x].mean(), np.nanmean(maps[x])) for x in effect.names
    )
    moved = "the stands' estimates" if effect.is_of_stands else "the whole forest's mean"
    message = tr(
        "Covariate fields differ systematically from their maps: at the plots, {}. The drift "
        "is fitted to the fields and applied to the maps, which moves {} by about {:.2g} "
        "standard errors. Leave the fields out, so that the maps are read at the plots too."
    )
    log.alert(message.format(first_few(means, 3), moved, effect.standard_errors))
