"""A fit is the same whatever holds the rows, and however they are divided."""

import pytest

import lexis
from lexis.followup import samples
from lexis.models.poisson import passes
from tests.poisson.cohorts import close, gompertz, mgus, same_fit, us_rates

CASES = {
    "splines": ("ns(age, df=3) + center(retired) + sex", {}),
    "bands": ("C(t_band) + sex", {"weights": "retired", "cluster": "lex_id"}),
    "integrated": ("ns(age, df=2) + I(t > 3)", {"integrate": True}),
}


def split(cohort):
    return cohort.lexis.split(age=lexis.every(1), t=[5, 10])


@pytest.fixture
def streaming(monkeypatch):
    """Hold no points, so that each Newton step is summed over the source."""
    monkeypatch.setattr(passes, "HELD_BYTES", -1)
    monkeypatch.setattr(passes, "COLLECTED_BYTES", -1)


@pytest.mark.parametrize("case", CASES)
def test_every_library_gives_the_same_fit(backend, case, request):
    formula, options = CASES[case]
    rows = split(gompertz(persons=120)).sort_values("sex")
    expected = rows.lexis.poisson(formula, **options)
    held = backend(rows).lexis.poisson(formula, **options)
    request.getfixturevalue("streaming")
    for fit in (held, backend(rows).lexis.poisson(formula, **options)):
        same_fit(fit, expected, 1e-10)
        close(fit.loglik, expected.loglik, 1e-10)
        assert fit._fingerprint.digest == expected._fingerprint.digest


def test_reference_rates_in_batches(backend, request):
    cohort = mgus().iloc[::8]
    expected = cohort.lexis.poisson("sex + hgb", reference=us_rates())
    request.getfixturevalue("streaming")
    same_fit(backend(cohort).lexis.poisson("sex + hgb", reference=us_rates()), expected, 1e-10)


def test_a_lazy_split_goes_straight_into_a_fit(backend):
    cohort = gompertz(persons=120)
    fit = split(backend(cohort)).lexis.poisson("age + sex")
    same_fit(fit, split(cohort).lexis.poisson("age + sex"), 1e-10)
    if backend.name in ("lazy", "dask"):
        with pytest.raises(lexis.LexisError, match="collect them first"):
            fit.to_statsmodels()


@pytest.mark.parametrize(
    "formula", ["age + sex + retired", "C(age_band // 10) + sex", "age + rare"]
)
def test_chunks_threads_and_the_trial_fit_change_nothing(formula, monkeypatch):
    rows = gompertz(persons=3000).lexis.split(age=lexis.every(0.25)).query("age < 90")
    rows["rare"] = rows["lex_id"] == rows.loc[rows["lex_to"] == "Dead", "lex_id"].iloc[0]
    assert len(rows) > 2 * 65_536
    monkeypatch.setattr(samples, "_SAMPLE_ROWS", 100)
    before = lexis.set_threads(1)
    try:
        single = rows.lexis.poisson(formula)
        lexis.set_threads(2)
        assert rows.lexis.poisson(formula).table().equals(single.table())
    finally:
        lexis.set_threads(before)
    monkeypatch.setattr(samples, "_SAMPLE_ROWS", 10**6)
    same_fit(rows.lexis.poisson(formula), single, 1e-9)


def test_a_long_fit_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(lexis.core.progress, "is_watched", lambda: True)
    monkeypatch.setattr(lexis.core.progress, "DELAY_SECONDS", 0)
    gompertz().lexis.poisson("sex")
    assert "lexis: poisson" in capsys.readouterr().err
