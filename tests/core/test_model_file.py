"""Saved models: the same numbers for good, and a clear error for any damage."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
import textbook

from forestkriging.core.data.discs import on_discs
from forestkriging.core.data.ground import Ground
from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Classes, Sites
from forestkriging.core.errors import KrigingError
from forestkriging.core.fitting.fit import adopt_model, fit_model
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model import modelfile
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks
from forestkriging.core.targets.points import Points

# Written by the releases. Never regenerate them: users have such files.
SAMPLES = Path(__file__).parent / "samples"
SAMPLE = (SAMPLES / "model-version-1.json").read_bytes()
CASE = json.loads((SAMPLES / "model-version-1-case.json").read_text(encoding="utf-8"))
SAMPLE_2 = (SAMPLES / "model-version-2.json").read_bytes()
CASE_2 = json.loads((SAMPLES / "model-version-2-case.json").read_text(encoding="utf-8"))
GROUND = Ground({"stage": Classes.of(CASE["stage"])}, {"age": np.array(CASE["age"])})


def sites_of(rows):
    rows = np.array(rows)
    return GROUND.describe(rows[:, :2], rows[:, 2].astype(int))


PLOTS = Plots(sites_of(CASE["plots"]), np.array(CASE["plots"])[:, 3], trend=1)
POINTS = Points(sites_of(CASE["points"]))
BLOCKS = Blocks([[Region.from_polygons([[ring]], stand)] for stand, ring in CASE["blocks"]], GROUND)


def numbers(plots, model, targets):
    found = UniversalKriging(plots, model).predict(targets)
    return np.column_stack([found.estimate, found.std_error, *found.interval()])


@pytest.mark.parametrize("logarithm", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        ModelSettings(),
        ModelSettings("pure nugget", stand_effect=True),
        ModelSettings("matern", unequal_variance=True, angle=30),
        ModelSettings("spherical", nugget=0, second_family="gaussian", second_range=300),
        ModelSettings("circular", method="minimax"),
        ModelSettings("squared spherical", nugget=0.1, partial_sill=0.2, range=100),
        ModelSettings("linear"),
    ],
    ids=lambda settings: settings.family,
)
def test_a_saved_model_gives_identical_numbers(settings, logarithm):
    plots = PLOTS.replaced(logarithm=logarithm and settings.family != "linear")
    fit = fit_model(plots, settings)
    text = modelfile.dumps({"residual": fit.model})
    models = modelfile.loads(text.encode())
    saved = adopt_model(plots, models["residual"])
    assert modelfile.dumps(models) == text
    assert (saved.parameters, saved.family) == (fit.parameters, fit.family)
    assert saved.log_likelihood == pytest.approx(fit.log_likelihood)
    for targets in (POINTS, BLOCKS):
        assert (numbers(plots, saved.model, targets) == numbers(plots, fit.model, targets)).all()


def test_version_1_keeps_its_meaning():
    model = modelfile.loads(SAMPLE)["residual"]
    assert model.automatic and model.relative_mean and model.uncertainty and model.covariance.power
    points, blocks = np.array(CASE["at points"]), np.array(CASE["in blocks"])
    assert numbers(PLOTS, model, POINTS) == pytest.approx(points, rel=1e-6)
    assert (np.abs(numbers(PLOTS, model, BLOCKS) - blocks) < 0.02 * blocks[:, 1:2]).all()
    dense = textbook.Dense(PLOTS, model.covariance)
    kriged = dense.krige(dense.points(POINTS.sites))
    assert points[:, :2] == pytest.approx(np.column_stack([kriged.estimate, kriged.std_error]))


def plots_of_version_2(rows):
    """Discs on 16 rectangular stands, whose fields also hold a height."""
    ground = Ground(GROUND.stand_classes, {"age": CASE["age"], "height": CASE_2["height"]})
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    stands = [
        Region.from_polygons([[(corners + divmod(stand, 4)[::-1]) * [250, 200]]], stand)
        for stand in range(16)
    ]
    rows = np.array(rows)
    sites = ground.describe(rows[:, :2], rows[:, 2].astype(int))
    plots = Plots(
        on_discs(sites, stands, ground.stand_classes, 2000), rows[:, 3], trend=1, area=2000
    )
    return plots, Points(sites[:4]), Blocks([[stand] for stand in stands[-6:]], ground)


@pytest.mark.parametrize("role", ["residual", "prediction"])
def test_version_2_keeps_its_meaning(role):
    model = modelfile.loads(SAMPLE_2)[role]
    plots, points, blocks = plots_of_version_2(CASE_2["plots"])
    at_points, in_blocks = (np.array(rows) for rows in CASE_2[role])
    assert numbers(plots, model, points) == pytest.approx(at_points, rel=1e-6)
    assert (np.abs(numbers(plots, model, blocks) - in_blocks) < 0.02 * in_blocks[:, 1:2]).all()


def test_the_sample_of_version_2_has_every_part():
    learned, fixed = modelfile.loads(SAMPLE_2).values()
    assert learned.discs and learned.relative_mean.stands and learned.relative_mean.variances
    kinds = {term.KIND for term in (*learned.learned, *fixed.relative_mean.drift.terms)}
    assert len(kinds) == 6 and fixed.covariance.axis_ratio < 1


def test_with_other_plots_the_saved_level_still_holds():
    model = modelfile.loads(SAMPLE)["residual"]
    others = PLOTS.replaced(values=PLOTS.values[::-1])
    assert numbers(others, model, POINTS)[:, 1] == pytest.approx(np.array(CASE["at points"])[:, 1])
    with pytest.raises(KrigingError, match="'stage', 'age'"):
        adopt_model(Plots(Sites(PLOTS.sites.xy, stand=PLOTS.sites.stand), PLOTS.values), model)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_does_no_harm(encoding):
    expected = modelfile.dumps(modelfile.loads(SAMPLE))
    assert modelfile.dumps(modelfile.loads(SAMPLE.decode().encode(encoding))) == expected
    assert modelfile.dumps(modelfile.loads("\ufeff" + SAMPLE.decode())) == expected


@pytest.mark.parametrize(
    ("words", "data"),
    [
        ("not valid JSON", b""),
        ("not valid JSON", SAMPLE[:500]),
        ("not valid JSON", b"\x89PNG\r\n\x1a\n\xff"),
        ("not valid JSON", b"[" * 100_000),
        ("stands twice", SAMPLE.replace(b'"nugget":', b'"nugget": 1, "nugget":')),
        ("not a Forest Kriging model", b'{"type": "FeatureCollection"}'),
        ("larger than", b" " * (modelfile.MAX_BYTES + 1)),
        ("Update Forest Kriging", SAMPLE.replace(b'"version": 1', b'"version": 99')),
        ("'nuget' is unknown", SAMPLE.replace(b'"nugget":', b'"nuget":')),
        ("'cubic' is not a family", SAMPLE.replace(b"exponential", b"cubic")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_model_is_refused(words, data):
    with pytest.raises(KrigingError, match=words):
        modelfile.loads(data)


def is_usable(data, plots=PLOTS, wanted=(POINTS, BLOCKS)):
    """False for a KrigingError. Anything else must be valid numbers."""
    try:
        fit = adopt_model(plots, modelfile.loads(data)["residual"])
        found = np.vstack([numbers(plots, fit.model, targets) for targets in wanted])
    except KrigingError:
        return False
    assert np.isfinite(found).all()
    assert "nan" not in " ".join(fit.describe())
    assert modelfile.dumps({"residual": fit.model}).encode()
    return True


def paths(item, path=()):
    """To every part of a document; of a long list, to its ends."""
    keys = item if isinstance(item, dict) else {0, len(item) - 1} if isinstance(item, list) else ()
    for key in keys:
        yield (*path, key)
        yield from paths(item[key], (*path, key))


ODD_VALUES = [None, True, "", "\ud800", [], {}, [[]], -1, 0, 1.5, 1e-300, 1e-9, 1e12, 1e99, 1e299]
ODD_VALUES += [-1e299, 10**400, float("nan"), float("inf"), "linear", "angle", "range_0", "gone"]


def damaged_copies(document, places):
    """As text, with each of the odd values at each of the `places` in turn."""
    for *parents, key in places:
        for value in ODD_VALUES:
            damaged = part = copy.deepcopy(document)
            for parent in parents:
                part = part[parent]
            part[key] = value
            if value == "gone":
                del part[key]
            print(*parents, key, ascii(value))
            yield json.dumps(damaged)


def shortened(sample):
    """With fewer structures, which is quicker."""
    document = json.loads(sample)
    model = document["models"]["residual"]
    model["structures"] = [model["structures"][1], model["structures"][-1]]
    model["uncertainty"] = {"parameters": ["sill_0", "power"], "covariance": [[9, 0], [0, 0.1]]}
    return {**document, "models": {"residual": model}}


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_part_replaced_gives_an_error_or_valid_numbers():
    document = shortened(SAMPLE)
    assert set(map(is_usable, damaged_copies(document, paths(document)))) == {True, False}


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_so_does_any_part_that_version_2_added():
    document = shortened(SAMPLE_2)
    plots, points, _ = plots_of_version_2(CASE_2["plots"])
    new = [x for x in paths(document) if {"learned", "level", "discs"} & set(x)]
    copies = damaged_copies(document, new)
    assert {is_usable(text, plots, [points]) for text in copies} == {True, False}


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_random_bytes_changed_give_an_error_or_valid_numbers():
    random, outcomes = np.random.default_rng(0), []
    compact = json.dumps(json.loads(SAMPLE), separators=",:").encode()
    for _ in range(200):
        data = bytearray(compact)
        position = random.integers(len(data) // random.choice([1, 4]))
        data[position : position + random.integers(3)] = [random.choice(list(b'09e-.,"}\xff'))]
        outcomes.append(is_usable(bytes(data)))
    assert set(outcomes) == {True, False}


def plots_of_version_3():
    """The plots of version 1's case, with their stages as strata."""
    return PLOTS.replaced(trend=0, strata="stage")


def test_version_3_keeps_its_meaning():
    model = modelfile.load_model(SAMPLES / "model-version-3.json")
    expected = json.loads((SAMPLES / "model-version-3-case.json").read_text(encoding="utf-8"))
    assert model.relative_mean.strata.name == "stage"
    for name, targets in (("points", POINTS), ("blocks", BLOCKS)):
        found = numbers(plots_of_version_3(), model, targets)
        assert found == pytest.approx(np.array(expected[name]), rel=1e-6)


@pytest.mark.parametrize("damage", [{"factors": [1.0]}, {"name": 3}, {"labels": None}, {"x": 1}])
def test_damaged_strata_are_refused(damage):
    document = json.loads((SAMPLES / "model-version-3.json").read_bytes())
    document["models"]["residual"]["level"]["strata"].update(damage)
    with pytest.raises(KrigingError, match="damaged"):
        modelfile.loads(json.dumps(document))
