import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning, Multistate
from tests.multistate.models import WELL, fit, illness_death, shared_model

CLOCK = {"tfi": "Ill"}


def fixed_age():
    return lexis.poisson(
        pd.DataFrame({"age": [1, 2], "events": 3, "person_time": 9}), "age", scales=[]
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Multistate({}), "needs a mapping"),
        (lambda: Multistate(fit("age", "Dead")), "stacked frame"),
        (lambda: Multistate({"Well": 1}), "not a transition"),
        (lambda: Multistate({"A->A": 1}), "two different states"),
        (lambda: Multistate({"A->B": 1, ("A", "B"): 2}), "given twice"),
        (lambda: Multistate({"A->B": -1}), "0 or more, not -1"),
        (lambda: Multistate({"A->B": np.nan}), "0 or more, not nan"),
        (lambda: Multistate({"A->B": illness_death()}), "not a DataFrame"),
        (lambda: Multistate({"A->B": 1}, outside="drop"), "outside="),
        (lambda: Multistate({"Well->Dead": fit("age", "Dead"), "Well->B": fixed_age()}), "fixed"),
        (lambda: shared_model("age", clocks="tfi"), "must map timescales"),
        (lambda: shared_model("age", clocks={"tfii": "Ill"}), "Did you mean 'tfi'"),
        (lambda: shared_model("age", clocks={"tfi": "Sick"}), "not a state of this model"),
        (lambda: shared_model("age", clocks={"tfi": "Ill->Well"}), "not a transition of this"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(LexisError, match=message):
        build()


def test_fits_in_the_wrong_place():
    with pytest.warns(LexisWarning, match="given for Ill->Dead is one of Well -> Dead"):
        Multistate({"Ill->Dead": fit("age", "Dead", "Well")})
    either = fit("age", ("Ill", "Dead"), "Well")
    with pytest.raises(LexisError, match="count its events twice"):
        Multistate({"Well->Ill": either, "Well->Dead": either})


@pytest.mark.parametrize(
    ("clocks", "start", "message"),
    [
        (CLOCK, {"age": 60}, "needs 'lex_from'"),
        (CLOCK, WELL | {"lex_from": "Dead"}, "no transition leaves"),
        (CLOCK, WELL | {"lex_from": "Wel"}, "Did you mean 'Well'"),
        (CLOCK, {"lex_from": "Well"}, "lacks 'age'"),
        (CLOCK, WELL | {"age": [60, None]}, "age is missing in 1 row"),
        (CLOCK, WELL | {"age": np.inf}, "infinite"),
        (CLOCK, WELL | {"age": 60 * 365}, "impossibly high where age is 2190"),
        (CLOCK, WELL | {"tfi": 3}, "cannot have started in 'Well'"),
        (CLOCK, WELL | {"lex_from": "Ill"}, "0 if it has just started"),
        (CLOCK, pd.DataFrame([WELL]).iloc[:0], "no rows"),
        (None, WELL, "clocks="),
        (None, WELL | {"tfi": None}, "clocks="),
        (None, WELL | {"tfi": 0}, "clocks="),
    ],
)
@pytest.mark.parametrize("method", ["probabilities", "simulate"])
@pytest.mark.filterwarnings("ignore:age is 21900 in start")
def test_bad_starts(clocks, start, message, method):
    model = shared_model("age + lex_from + tfi", clocks=clocks)
    with pytest.raises(LexisError, match=message):
        model.probabilities(start, 5) if method == "probabilities" else model.simulate(start, 9, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.probabilities(WELL, -1), "times must be numbers, 0 or more"),
        (lambda m: m.sojourn(WELL, np.inf), "until must be .* count from the start"),
        (lambda m: m.probabilities(WELL, "2020-01-01"), "count from the start"),
        (lambda m: m.probabilities(WELL, 1, states="Sick"), "not a state of this model"),
        (lambda m: m.probabilities(WELL, 1, states=[]), "names no state"),
        (lambda m: m.probabilities(WELL, 1, reference=[WELL, WELL]), "one for each start"),
        (lambda m: m.probabilities(WELL, 1, level=95), "level"),
        (lambda m: m.simulate(WELL, 0, 1), "n must be"),
        (lambda m: m.simulate(WELL, 10**9, 1), "persons for each row"),
        (lambda m: m.simulate(WELL, 1, 0), "until must be a positive"),
        (lambda m: m.simulate(WELL | {"end": -1}, 1, "end"), "positive lengths"),
        (lambda m: m.simulate(WELL, 1, 1, seed="a"), "seed must be"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(LexisError, match=message):
        call(shared_model("age"))


def test_a_start_that_the_data_cannot_speak_to():
    fu = illness_death().assign(born=lambda d: d["per"] - d["age"])
    with pytest.warns(LexisWarning, match="Aliased"):
        model = Multistate({"Well->Dead": fu.lexis.poisson("age + per + born", integrate=True)})
    assert len(model.probabilities(WELL | {"per": 2000, "born": 1940}, 5)) == 2
    with pytest.raises(LexisError, match="aliased"):
        model.probabilities(WELL | {"per": 2000, "born": 1950}, 5)


def test_a_missing_covariate():
    with pytest.raises(LexisError, match="sex is missing in 1 row of start"):
        shared_model("sex").probabilities(WELL | {"sex": ["F", None]}, 5)


def test_endless_moves():
    with pytest.raises(LexisError, match="changes state more than"):
        Multistate({"A->B": 1e6, "B->A": 1e6}).simulate({"lex_from": "A"}, 1, 10)


def test_a_fit_whose_events_include_those_of_another_transition():
    either = fit("age", ("Ill", "Dead"), "Well")
    with pytest.warns(LexisWarning, match="count twice"):
        Multistate({"Well->Ill": fit("age", "Ill", "Well"), "Well->Dead": either})


def test_a_reference_names_only_what_differs():
    model = Multistate({"Well->Dead": fit("age", "Dead", "Well")})
    whole = model.sojourn(WELL, 10, reference=WELL | {"age": 70})
    pd.testing.assert_frame_equal(model.sojourn(WELL, 10, reference={"age": 70}), whole)
    with pytest.raises(LexisError, match="'aeg', which is not in the model"):
        model.sojourn(WELL, 10, reference={"aeg": 70})
