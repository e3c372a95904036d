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
