"""The limits of a formula's steps, beside bands and beside the dates of new data."""

import pytest

import lexis
from tests.test_steps import crude_ratio, mgus, warns


@pytest.mark.parametrize(
    "step",
    [
        "I(age_band >= 72)",
        "I(age_band > 70)",
        "I(age_band.between(71, 200))",
        "pd.cut(age_band, [0, 70, 200])",
        "C(np.digitize(age_band, [74]))",
    ],
)
def test_a_limit_that_moves_a_whole_band(backend, step):
    rows = mgus().lexis.split(age=lexis.every(5))
    with warns("band from 70 to 75 counts as 70"):
        fit = backend(rows).lexis.poisson(step)
    assert fit.table()["ratio"].iloc[1] == pytest.approx(crude_ratio(rows, rows["age_band"] >= 75))


def test_a_limit_inside_a_band_in_other_models():
    rows = mgus().lexis.split(dur=lexis.every(1), age=lexis.every(5))
    with warns("step comes at 75"):
        rows.lexis.cox("I(age_band >= 72)")
    with warns("step comes at 2"):
        lexis.poisson(rows.lexis.tabulate(by="dur_band"), "I(dur_band > 1)")


@pytest.mark.parametrize(
    "step",
    [
        "I(age_band >= 75)",
        "I(age_band > 74)",
        "I(age_band == 70)",
        "I(age_band // 10)",
        "I((age_band >= 70) * (age_band - 70))",
        "pd.cut(age_band, [0, 70, 200], right=False)",
    ],
)
def test_limits_between_bands_are_quiet(step):
    mgus().lexis.split(age=lexis.every(5)).lexis.poisson(step)
