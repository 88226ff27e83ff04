"""Finding families of parts from the values."""

import numpy as np
import pytest

from forestkriging.core.inventory import (
    blanks_that_are_zero,
    crossed_totals,
    find_partitions,
    near_sums,
    settled_by_names,
)


def tally(seed, plots=120, species=6, classes=4, measures=1):
    """Named columns from trees of very unequal species, and the families that they were made as."""
    random = np.random.default_rng(seed)
    count = 12 * plots
    plot = random.integers(int(0.8 * plots), size=count)  # A fifth of the plots are empty.
    odds = 1 / np.arange(1, species + 1) ** 2
    kinds = {"s": random.choice(species, count, p=odds / odds.sum())}
    diameter = 12 + random.gamma(2, 9, count)
    kinds["d"] = np.minimum((diameter - 12) // 10, classes - 1)
    columns, families = {}, set()
    for name, each in zip("gnv", (diameter**2 / 500, np.full(count, 25.0), diameter**2.5 / 300)):
        if len(families) == 2 * measures:
            break
        columns[name] = np.bincount(plot, each, plots)
        for letter, kind in kinds.items():
            parts = {
                f"{name}_{letter}{k:.0f}": np.bincount(plot, each * (kind == k), plots)
                for k in np.unique(kind)
            }
            columns.update(parts)
            families.add((name, frozenset(parts)))
    return columns, families


def named(columns, seed=None):
    names = list(columns)
    if seed is not None:
        np.random.default_rng(seed).shuffle(names)
    partitions = find_partitions(np.column_stack([columns[name] for name in names]))
    return {(names[p.total], frozenset(names[i] for i in p.parts)) for p in partitions}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("plots", [40, 300])
@pytest.mark.parametrize("decimals", [1, 2, 12])
def test_three_measures_by_species_and_class_in_any_order(seed, plots, decimals):
    columns, families = tally(seed, plots, species=25, measures=3)
    assert named({name: x.round(decimals) for name, x in columns.items()}, seed) == families


@pytest.mark.parametrize(
    "store", [np.float32, np.round, np.vectorize(lambda x: float(f"{x:g}")), lambda x: x * 1e-9]
)
def test_values_as_files_keep_them(store):
    columns, families = tally(4)
    assert named({name: store(x).astype(float) for name, x in columns.items()}) == families


def test_nulls_leave_a_plot_out_of_its_own_families_alone():
    columns, families = tally(5, measures=2)
    random = np.random.default_rng(0)
    for values in columns.values():
        values[random.random(120) < 0.04] = np.nan
    first_half = np.arange(120) < 60
    columns["odd"] = np.where(first_half, 0.01 * columns["g"], np.nan)
    columns["even"] = np.where(first_half, np.nan, 0.02 * columns["g"])
    columns["nothing"] = np.full(120, np.nan)
    assert named(columns, 1) == families


def test_zeros_copies_and_flags_are_no_parts():
    columns, families = tally(6)
    columns = {name: values.round(1) for name, values in columns.items()}
    extra = {"zero": 0 * columns["g"], "flag": (columns["g"] > 0) * 1.0, "one": np.ones(120)}
    copies = {f"copy of {name}": columns[name] for name in ("g", "g_s0", "g_d1")}
    assert named({**columns, **extra, **copies}) == families


def test_an_incomplete_family_is_none():
    columns, families = tally(7)
    del columns["g_s5"]
    assert named(columns) == {family for family in families if "g_d0" in family[1]}


@pytest.mark.parametrize("top", [2, 4, 1000])
def test_unrelated_whole_numbers_have_no_families(top):
    values = np.random.default_rng(top).integers(top, size=(50, 40)).astype(float)
    assert find_partitions(values) == []


def test_species_go_to_their_group_and_the_group_comes_first():
    columns, _ = tally(8, species=3, classes=2)
    columns["conifers"] = columns["g_s0"] + columns["g_s2"]
    partitions = find_partitions(np.column_stack(list(columns.values())))
    assert [(p.total, p.parts) for p in partitions] == [(0, (2, 6)), (0, (4, 5)), (6, (1, 3))]


def test_changes_of_either_sign_have_parts():
    (later, families), (earlier, _) = tally(9), tally(10)
    assert named({name: (later[name] - earlier[name]).round(2) for name in later}, 2) == families


def test_crossed_families_are_named_and_not_made():
    cells = np.random.default_rng(11).gamma(2, size=(60, 2, 2)) * [[1, 2], [9, 20]]
    values = np.hstack([cells.reshape(60, 4), cells.sum(axis=2), cells.sum(axis=1)])
    partitions = find_partitions(values)
    assert [(p.total, p.parts) for p in partitions] == [(4, (0, 1)), (5, (2, 3))]
    assert crossed_totals(values, partitions) == [6, 7]


def test_a_species_on_no_plot_joins_those_named_like_it():
    columns, _ = tally(12, species=2, classes=2)
    names = [*columns, "g_s9", "deadwood"]
    values = np.column_stack([*columns.values(), np.zeros((120, 2))])
    partitions = settled_by_names(find_partitions(values), values, names)
    assert [p.parts for p in partitions] == [(1, 2, 5), (3, 4)]


def in_whole_numbers(seed, pattern):
    """Three totals and their species, of which three have one to three thin trees."""
    random = np.random.default_rng(seed)
    plot, diameter = random.integers(100, size=1200), 8 + random.gamma(2, 7, 1200)
    kind = random.choice(4, 1200, p=[0.5, 0.3, 0.15, 0.05])
    kind[:6], diameter[:6] = [4, 5, 5, 6, 6, 6], random.uniform(12, 22, 6)
    trees = {"stems": 1.0, "basal_area": np.pi * diameter**2 / 4e4, "volume": diameter**2.5 / 1e4}
    columns, families = {}, set()
    for total, each in trees.items():
        parts = {
            pattern.format(total, name): np.bincount(plot, 25 * each * (kind == code), 100)
            for code, name in enumerate(["spruce", "beech", "fir", "oak", "yew", "elm", "ash"])
        }
        columns.update({total: sum(parts.values()), **parts})
        families.add((total, frozenset(parts)))
    return list(columns), np.column_stack(list(columns.values())).round(), families


@pytest.mark.parametrize("pattern", ["{0}_{1}", "{1} {0}"])
@pytest.mark.parametrize("seed", range(16))
def test_a_species_within_the_rounding_joins_its_own_total(seed, pattern):
    names, values, families = in_whole_numbers(seed, pattern)
    found = settled_by_names(find_partitions(values), values, names)
    assert {(names[p.total], frozenset(names[i] for i in p.parts)) for p in found} == families


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("slip", "factor"), [("g_s0", 10), ("g_s1", 0.1), ("g", 10), ("n_d0", 0)])
def test_a_slip_on_one_plot_is_found(seed, slip, factor):
    columns, families = tally(seed, measures=2)
    plot = np.argmax(columns[slip])
    columns[slip][plot] *= factor
    names, values = list(columns), np.column_stack(list(columns.values())).round(2)
    found = list(near_sums(values, find_partitions(values)))
    broken = {(total, parts) for total, parts in families if slip in {total, *parts}}
    assert {(names[p.total], frozenset(names[i] for i in p.parts)) for p, _ in found} == broken
    assert all(np.flatnonzero(misses).tolist() == [plot] for _, misses in found)


def test_clean_and_unrelated_variables_are_no_near_sums():
    clean = np.column_stack(list(tally(0, species=25, measures=3)[0].values())).round(1)
    assert not list(near_sums(clean, find_partitions(clean)))
    unrelated = np.random.default_rng(0).gamma(2, [1, 1, 2, 2, 5, 20, 50], (60, 7)).round()
    assert not list(near_sums(unrelated, []))


def test_the_blanks_of_a_pivot_table_are_zero_and_other_blanks_are_not():
    columns, _ = tally(1, species=12)
    values = np.column_stack(list(columns.values())).round(2)
    absent = (values == 0) & np.char.startswith(list(columns), "g_s")
    table = np.where(absent, np.nan, values)
    np.testing.assert_array_equal(blanks_that_are_zero(table), absent)
    values[np.argmax(values[:, 2]), 2] = np.nan
    assert not blanks_that_are_zero(values).any()
    early = np.arange(120) < 60
    visits = [np.where(rows, columns["g"], np.nan) for rows in (early, ~early)]
    assert not blanks_that_are_zero(np.column_stack([columns["g"], *visits])).any()
