"""The views of a table of rates, the figure of the three effects, and the tutorial."""

import runpy

import numpy as np
import pytest
from matplotlib import pyplot

import lexis
from tests.support import ROOT
from tests.trends.test_apc import cells

TABLE = lexis.grid(age=["40-49", "50+"], year=[1990, 2000]).assign(
    events=[10, 20, 30, 60], person_time=1000
)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("age-period", {"1990-1999": [45, 10, 55, 30], "2000-2009": [45, 20, 55, 60]}),
        ("age-cohort", {"1940": [55, 30], "1950": [45, 10, 55, 60], "1960": [45, 20]}),
        ("period-age", {"40-49": [1995, 10, 2005, 20], "50+": [1995, 30, 2005, 60]}),
        ("cohort-age", {"40-49": [1950, 10, 1960, 20], "50+": [1940, 30, 1950, 60]}),
    ],
)
def test_the_classical_views(kind, lines):
    ax = lexis.plot_rates(TABLE, kind)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    drawn = [line.get_xydata().ravel().tolist() for line in ax.lines]
    assert dict(zip(labels, drawn, strict=True)) == lines


@pytest.mark.parametrize(
    ("name", "ages"), [("age", [42.5, 47.5, 52.5]), ("age", [45, 55, 65]), ("mid", [40, 50, 60])]
)
def test_what_apc_reads_as_means_is_not_drawn_as_starts_in_silence(name, ages):
    table = lexis.grid(**{name: ages}, period=[1990, 1995, 2000]).assign(events=9, person_time=99)
    with pytest.warns(lexis.LexisWarning, match="starts of bands, but apc as the mean age"):
        lexis.plot_rates(table, age=name)
    lexis.plot_rates(table.rename(columns={name: "age_band"}))


def test_the_surface_of_merged_bands(eager):
    ax = lexis.plot_rates(eager(TABLE), "surface", breaks={"period": lexis.every(20, 1990)})
    assert ax.collections[0].get_array().tolist() == [[15], [45]]


def test_the_ratio_axis_reads_the_effects_of_every_fit():
    fits = [lexis.apc(cells(name), unit=1e5, cohort_ref=1925) for name in ("squares", "triangles")]
    ax = fits[1].plot(ax=fits[0].plot(label="squares"), label="triangles")
    ax.figure.canvas.draw()
    anchor = ax.get_ylim()[0] / ax.child_axes[0].get_ylim()[0]
    first = next(t for t in ax.get_xticklabels() if float(t.get_text()) > 1000)
    shift = float(first.get_text()) - first.get_position()[0]
    for term in ("cohort", "period"):
        drawn = [line.get_xydata() for line in ax.lines if line.get_gid() == term]
        for fit, points in zip(fits, drawn, strict=True):
            expected = fit.effects(term, points[:, 0] + shift)["estimate"]
            np.testing.assert_allclose(points[:, 1] / anchor, expected)
    assert fits[0].plot("period").get_ylabel() == "Rate ratio"


@pytest.mark.slow
def test_the_tutorial_finds_the_truth(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: None)
    found = runpy.run_path(str(ROOT / "tutorials" / "08_trends.py"))
    cohort = found["fit"].effects("cohort", [1920, 1940, 1960])["estimate"]
    true = found["cohort_effect"](np.array([1920, 1940, 1960]))
    assert np.diff(np.log(cohort), 2) == pytest.approx(np.diff(true, 2), abs=0.05)
    p_values = found["fit"].tests().set_index("hypothesis")["p_value"]
    assert p_values["cohort is linear, given period"] < 1e-6
    assert p_values["period is linear, given cohort"] > 0.05
