"""New data whose timescales hold something else, such as a date of birth for an age."""

import pandas as pd
import pytest

import lexis


@pytest.fixture(scope="module")
def calls():
    fu = lexis.datasets.load("mgus2").lexis.define(
        entry={"age": "age", "per": "dxyr"}, duration=lambda d: d["futime"] / 12, status="death"
    )
    poisson, cox = fu.lexis.poisson("age + per", integrate=True), fu.lexis.cox("sex", scale="age")
    model = lexis.Multistate({"At risk->Event": poisson})
    return [
        poisson.rate,
        lambda start: poisson.survival(start, after=1),
        lambda start: model.sojourn(start | {"lex_from": "At risk"}, 1),
        lambda start: cox.survival(start, after=1),
    ]


@pytest.mark.parametrize("born", ["1920-01-01", pd.Timestamp("1920-01-01")])
def test_a_date_is_no_age(calls, born):
    for call in calls:
        with pytest.raises(lexis.LexisError, match="not calendar time"):
            call({"age": born, "per": "1990-01-01", "sex": "F"})


def test_a_time_from_another_origin(calls):
    for call in calls[:3]:
        with pytest.warns(lexis.LexisWarning, match="per is 90 in"):
            call({"age": 70, "per": 90})
        call({"age": 70, "per": "2050-01-01"})


@pytest.fixture(scope="module")
def cohort():
    return lexis.datasets.load("mgus2")[:400].lexis.define(
        entry={"age": "age", "per": "dxyr", "fot": 0},
        duration=lambda d: d["futime"] / 12,
        status="death",
    )


def fit_of(frame, model):
    if model == "poisson":
        return frame.lexis.poisson("sex + fot", integrate=True)
    return getattr(frame.lexis, model)("sex", scale="fot")


@pytest.mark.parametrize("model", ["cox", "flexible", "poisson"])
def test_an_average_over_late_entries(cohort, model):
    period = cohort.lexis.restrict(per=(1980, 2000))
    fit = fit_of(period, model)
    states = lexis.Multistate({"At risk->Event": fit})
    for call in [
        lambda new: fit.survival(new, after=2, average=True),
        lambda new: fit.mean(new, until=2, average=True, by="sex"),
        lambda new: fit.quantile(new, 0.1, average=True),
        lambda new: states.probabilities(new, after=2, average=True),
    ]:
        with pytest.warns(lexis.LexisWarning, match="mixes curves from fot 0"):
            call(period)
        call(period.assign(fot=0))
        call(period[["sex", "fot", "lex_from"]])
    fit.survival(period, after=2, average=True, by="fot")


def test_an_average_over_ages_at_entry_is_quiet(cohort):
    some_from_birth = cohort.assign(age=cohort["age"].where(cohort.index > 9, 0))
    fit = some_from_birth.lexis.poisson("age", integrate=True)
    fit.survival(some_from_birth, after=2, average=True)


@pytest.mark.parametrize("model", ["parametric", "flexible"])
def test_a_curve_through_time_before_a_landmark(cohort, model):
    fit, man = fit_of(cohort.lexis.restrict(fot=(1, None)), model), {"sex": "M"}
    states = lexis.Multistate({"At risk->Event": fit})
    for call in [
        lambda new: fit.survival(new, at={"fot": 5}),
        lambda new: fit.mean(new, until=5),
        lambda new: fit.hazard(new, after=5, average=True),
        fit.quantile,
        lambda new: states.probabilities(new | {"lex_from": "At risk"}, after=5),
    ]:
        with pytest.warns(lexis.LexisWarning, match="before follow-up begins at 1,"):
            call(man)
        call(man | {"fot": 0})
        call(man | {"fot": 1})
    fit.hazard(man, after=5)
    fit.quantile(man, after=1)
    fit_of(cohort.lexis.restrict(fot=(1 / 365, None)), model).survival(man, after=5)


def test_the_first_entry_is_that_of_the_fit(cohort):
    ill = cohort.lexis.cut(cohort["fot"] + 2.01, "Ill", scale="fot")
    fit = ill.lexis.parametric("1", scale="fot", from_="Ill", to="Event")
    with pytest.warns(lexis.LexisWarning, match="before follow-up begins at 2.01,"):
        fit.survival(after=5)
