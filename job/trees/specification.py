"""How to read a tree list, and which of its fields a setting probably means."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...core import KrigingError
from ..job import Job
from ..specification import choice
from ..wording import tr

GIRTH_CM, INCHES, GIRTH_INCHES = 1 / math.pi, 2.54, 2.54 / math.pi
FIXED_CIRCLE, CONCENTRIC_CIRCLES, ANGLE_COUNT = "fixed circle", "concentric circles", "angle count"
DEFAULT_FORM_FACTOR, DEFAULT_MAX_SPECIES = 0.45, 8

_PLOT = r"plot|plot_?(id|no|nr|num|number|name)|parcel+[ae]|placette|stichprobe|punkt|point"
# The usual names of each setting's field, the likeliest first. A unit may follow the name.
_USUAL_NAMES = {
    "plot_id_field": _PLOT,
    "tree_plot_field": _PLOT,
    "diameter_field": "diameter|dbh|bhd|dap|dhp|diam|dia|d_?1_?30?|durchmesser|diametro|d",
    "height_field": "height|ht|hoehe|höhe|hauteur|altura|h",
    "species_field": "species|spp?|spcd|baumart|essence|especie|espécie",
    "status_field": "status|statuscd|state|zustand|estado",
    "visit_field": "year|invyr|visit|date|jahr|annee|année|año|ano",
    "tree_id_field": "tree|tree_?(id|no|nr|num|number)|baum_?(nr|id)?|arbre|[aá]rbol|[aá]rvore",
    "subplot_field": "sub_?plot|subp|stem|stem_?(id|no|nr)",
    "name_field": "stand|stand_?(id|no|nr|name)|bestand|name",
    "cluster_field": "cluster|cluster_?(id|no|nr)|tract|trakt|grappe|conglomerado",
    "expansion_field": "per_ha|stems_ha|tpa|tpa_unadj|tph|expansion",
}


@dataclass(frozen=True)
class TallySpecification:
    """How to read a tree list. docs/algorithms.md describes each setting, in capitals.

    `diameter_unit` is in centimetres of diameter, and `azimuth_unit` is a full circle. `circles`,
    `diameter_classes` and the lists of values are still the texts that the user gave.
    """

    # Which rows count, and on which plot.
    plot_id_field: str = ""
    tree_plot_field: str = ""
    subplot_field: str = ""
    visit_field: str = ""
    tree_id_field: tuple[str, ...] = ()
    status_field: str = ""
    live_values: str = ""
    cut_values: str = ""
    # What was measured.
    diameter_field: str = ""
    diameter_unit: float = choice(
        centimetres=1.0,
        millimetres=0.1,
        metres=100.0,
        inches=INCHES,
        girth_in_centimetres=GIRTH_CM,
        girth_in_inches=GIRTH_INCHES,
    )
    height_field: str = ""
    species_field: str = ""
    count_field: str = ""
    value_fields: tuple[str, ...] = ()
    value_units: str = ""
    # The plot design.
    design: str = choice(FIXED_CIRCLE, CONCENTRIC_CIRCLES, ANGLE_COUNT)
    plot_area_field: str = ""
    circles: tuple[str, ...] = ()
    basal_area_factor: float | None = None
    expansion_field: str = ""
    min_diameter: float = 0.0
    # The forest's edge.
    edge_of_stands: bool = False
    distance_field: str = ""
    azimuth_field: str = ""
    azimuth_unit: float = choice(degrees=360.0, gon=400.0)
    share_field: str = ""
    # The equations.
    volume_equation: str = choice("none", "form factor", "laasasenaho", "own formula")
    form_factor: float = DEFAULT_FORM_FACTOR
    volume_formula: str = ""
    biomass_equation: str = choice("none", "chave", "jenkins", "forrester", "own formula")
    wood_density: float | None = None
    biomass_formula: str = ""
    root_ratio: float = 0.0
    equation_error: float | None = None
    # The parts.
    diameter_classes: str = ""
    max_species: int = DEFAULT_MAX_SPECIES


def likely_field(setting: str, names: Sequence[str]) -> str:
    """The one of the field `names` that is usual for a setting; empty if none is."""
    for usual in re.split(r"\|(?![^(]*\))", _USUAL_NAMES[setting]):
        pattern = re.compile(rf"({usual})([ _]?[(\[]?(cm|mm|m|in|ft)[)\]]?)?", re.IGNORECASE)
        if found := [name for name in names if pattern.fullmatch(name.strip().replace(" ", "_"))]:
            return found[0]
    return ""


def with_likely_fields(job: Job, asked: TallySpecification) -> TallySpecification:
    """The specification with the fields that every tally needs, found by name if they are empty."""
    sources = {"plot_id_field": "plots", "tree_plot_field": "trees", "diameter_field": "trees"}
    for setting, source in sources.items():
        if getattr(asked, setting):
            continue
        table = job.table(source)
        if field := likely_field(setting, table.features.field_names):
            job.log.info(tr("The field '{}' was taken as {}.").format(field, job.label(setting)))
            asked = replace(asked, **{setting: field})  # type: ignore[arg-type]
        elif (setting, asked.design) != ("diameter_field", ANGLE_COUNT):
            message = tr("Choose {} among the fields of '{}': {}.")
            names = ", ".join(table.features.field_names)
            raise KrigingError(message.format(job.label(setting), table.name, names))
    return asked
