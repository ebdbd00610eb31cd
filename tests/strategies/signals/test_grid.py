import numpy as np
import pytest

from alphasieve.errors import InputError
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.signals.names import find_signal
from tests.strategies.reference import every_signal

GRID = SignalGrid(["act", "at", "growth", "lct", "ni"])


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_the_grid_is_every_signal_once_in_any_order_asked(n):
    grid = SignalGrid("abcdefg"[:n])
    names, families, variables = zip(*every_signal(grid.variables), strict=True)
    assert len(grid) == len(names) == 2 * n + n * (n - 1) + n * (n - 1) * (n - 2) // 2
    order = np.random.default_rng(n).permutation(len(grid))
    assert grid.names(order).to_list() == [names[i] for i in order]
    assert grid.families(order).to_list() == [families[i] for i in order]
    used = [tuple(grid.variables[v] for v in row if v >= 0) for row in grid.variables_of(order)]
    assert used == [variables[i] for i in order]


def test_signals_are_located_in_a_grid_with_other_variables():
    ours, theirs = SignalGrid("abdef"), SignalGrid("bcdeg")
    position = {name: i for i, name in enumerate(theirs.names(np.arange(len(theirs))))}
    signals = np.arange(len(ours))
    assert ours.locate_in(theirs, signals).tolist() == [
        position.get(name, -1) for name in ours.names(signals)
    ]


def test_every_name_finds_its_signal_however_awkward():
    grid = SignalGrid(
        sorted(["50%_x", "a-b", "a/b", "back`tick", "growth", "two words", "x–y", "売上", "{}"])
    )
    names = grid.names(np.arange(len(grid)))
    assert names.n_unique() == len(grid)
    assert {"`a-b`/売上", "growth(`back``tick`)"} <= set(names)
    assert [find_signal(grid, name) for name in names] == [(i, False) for i in range(len(grid))]


@pytest.mark.parametrize(
    ("typed", "name", "mirrored"),
    [
        (" NI / At ", "ni/at", False),
        ("Growth ( growth )", "growth(growth)", False),
        ("growth", "growth", False),
        ("(act − lct) ÷ at", "(act-lct)/at", False),
        ("(LCT - ACT)/at", "(act-lct)/at", True),
    ],
)
def test_names_as_people_type_them(typed, name, mirrored):
    found = find_signal(GRID, typed)
    assert (GRID.names(np.array([found.signal]))[0], found.mirrored) == (name, mirrored)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("nii/at", r"Did you mean ni/at\?"),
        ("zzz", "Its variables are act, at"),
        ("at/at", "must all differ"),
        ("act-lct/at", "one of the forms"),
        ("", "one of the forms"),
    ],
)
def test_a_wrong_name_gets_help(typed, message):
    with pytest.raises(InputError, match=message):
        find_signal(GRID, typed)
