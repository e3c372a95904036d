import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning
from tests.curves.cohorts import breaks, random_spells, seeds, shuffled, spells
from tests.support import assert_same, rows

ANGINA = lexis.datasets.load("angina")


@pytest.mark.parametrize("ends", [range(16), range(17)])
def test_angina_as_published(ends):
    table = lexis.life_table(ends, ANGINA["deaths"], ANGINA["lost"]).iloc[[0, 14]].round(4)
    assert rows(table, "end", "survival", "se", "lower", "upper", "hazard", "hazard_se") == [
        (1, 0.8114, 0.0080, 0.7952, 0.8264, 0.2082, 0.0097),
        (15, 0.1429, 0.0133, 0.1180, 0.1701, 0.1348, 0.0549),
    ]


def test_density_by_hand():
    # In the second interval the density is p1 * q2 / 2, with p1 = 9/10 of 100 and q2 = 1/4 of 80.
    table = lexis.life_table([0, 1, 3], [10, 20], [0, 20], 100)
    variance = (0.25**2 * 0.9 * 0.1 / 100 + 0.9**2 * 0.25 * 0.75 / 80) / 4
    assert_allclose(table[["density", "density_se"]], [[0.1, 0.03], [0.1125, variance**0.5]])
    assert_same(lexis.life_table([0, 1, 3], [10, 20], [0, 20], [100, 90]), table)


def test_rows_give_the_table_of_their_counts(eager):
    counts = np.concatenate([ANGINA["deaths"], ANGINA["lost"]])
    fu = eager(spells(0, np.tile(ANGINA["year"] + 0.5, 2), np.repeat([1, 0], 16), n=counts))
    table = fu.lexis.life_table(range(16), weights="n")
    assert type(table) is type(fu)
    assert_same(table, lexis.life_table(range(16), ANGINA["deaths"], ANGINA["lost"]))


def test_times_on_a_break():
    fu = spells([0, 0, 0, 1, 1.5], [1, 1, 1.5, 2, 3], [1, 0, 0, 1, 0])
    table = fu.lexis.life_table([0, 1, 2])
    assert rows(table, "entering", "late_entries", "deaths", "lost", "at_risk", "survival") == [
        (3, 0, 1, 1, 3, round(2 / 3, 9)),
        (2, 1, 1, 1, 2, round(1 / 3, 9)),
        (1, 0, 0, 1, 0.5, None),
    ]


def test_each_group_runs_from_its_first_interval_to_its_last():
    fu = spells([0, 2, 2], [1.5, 3, 3], [1, 0, 1], arm=list("abb"))
    with pytest.warns(LexisWarning, match=r"Nobody is at risk from t 0 to 2 \(arm b\)"):
        table = fu.lexis.life_table(lexis.every(1), by="arm")
    assert rows(table, "arm", "start", "survival") == [("a", 0, 1), ("a", 1, 0), ("b", 2, 0.5)]
    assert rows(table, "hazard", "hazard_se", "density_se")[0] == (0, 0, 0)


def test_follow_up_before_the_first_break_is_reported():
    with pytest.warns(LexisWarning, match="first break, 2: 1 event and 3 of person-time"):
        table = spells(0, [1, 3], 1).lexis.life_table([2, 4])
    assert rows(table, "entering", "late_entries", "deaths") == [(1, 0, 1)]


@given(seeds, breaks)
def test_splitting_changes_nothing(seed, cuts):
    fu = random_spells(seed)
    one, other = (
        frame.lexis.life_table([0, 2, 4.5, 9], by="group")
        for frame in (fu, shuffled(fu.lexis.split(t=cuts)))
    )
    assert_same(other, one)
    assert one["deaths"].sum() == fu["dead"].sum()


@given(seeds)
def test_a_break_at_every_time_gives_kaplan_meier(seed):
    fu, columns = random_spells(seed), ["survival", "se", "lower", "upper"]
    table = fu.lexis.life_table(range(21), closed="right")
    assert_same(table[columns], fu.lexis.kaplan_meier().at(table["end"])[columns])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 2, 3], [1, 1], [0, 0]), "4 breaks, 2 counts"),
        (([0, 2, 1], [1, 1], [0, 0]), "increase"),
        (([0, 1, 2], [1, -1], [0, 0]), "deaths must hold counts"),
        (([0, 1, 2], [1, 1], [0, None]), "lost must hold counts"),
        (([0, 1, 2], [2, 2], [0, 1], 4), "from 1, 3 die or are lost, but only 2"),
    ],
)
def test_bad_counts(arguments, message):
    with pytest.raises(LexisError, match=message):
        lexis.life_table(*arguments)


def test_breaks_by_the_name_of_the_timescale():
    fu = spells(0, [1, 3], [1, 0])
    assert rows(fu.lexis.life_table(t=[0, 2, 4]), "end", "survival") == [(2, 0.5), (4, 0.5)]
    with pytest.raises(LexisError, match="breaks on one timescale"):
        fu.lexis.life_table([0, 4], t=[0, 2, 4])
