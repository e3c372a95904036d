"""Names and text in formulas, and terms that span the intercept or the baseline."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import lexis
from tests.poisson.cohorts import close
from tests.poisson.test_formulas import table

MICRO, MU = "dose_\N{MICRO SIGN}g", "dose_\N{GREEK SMALL LETTER MU}g"
ODD = ["dose 1", "dose-1", MICRO, "ph.ecog", "class", "lambda", "1", "2nd", "a:b", "it's", 'in "m"']
ODD += ["m²", "bmi (kg/m2)", "a\\b", "x)", "100%", "{x}", "ﬁbre", ".", "None", "np", "I"]


@pytest.mark.parametrize("name", ODD)
def test_any_name_works_in_backticks(name):
    data = table().assign(dose_1=lambda d: d["h"] ** 2, **{MU: lambda d: d["h"] * 7})
    data[name] = x = data["x"]
    formula = f"`{name}` + I(`{name}` * dose_1 + `{MU}`) + ns(`{name}`, knots=[2, 5, 8]):h"
    spline = lexis.ns(x, knots=[2, 5, 8]) * data[["h"]].to_numpy()
    fit = lexis.poisson(data, formula)
    close(fit._design.matrix(data)[:, 1:], np.c_[x, x * data["dose_1"] + data[MU], spline])
    assert fit.params.index[1] == name


def test_names_that_differ_only_in_their_odd_characters_stay_apart():
    data = table().eval("dose_1 = h").assign(**{"dose 1": lambda d: d["x"], "dose 10": 3.0})
    fit = lexis.poisson(data, "I(`dose 1`+dose_1 + `dose 10`)")
    assert fit.params.index[1] == "I(`dose 1` + dose_1 + `dose 10`)"
    close(fit._design.matrix(data)[:, 1], data["x"] + data["h"] + 3)


@pytest.mark.parametrize("name", ["ph.ecog", "x.max", "class", MICRO])
def test_names_from_r_need_no_backticks(backend, name):
    data = table().rename(columns={"h": name}).assign(**{MU: 0})
    fit = lexis.poisson(backend(data), f"C({name}) + I({name}.clip(0, 1) * x)")
    assert list(fit.params.index)[1:] == [f"C({name})[T.2]", f"I({name}.clip(0, 1) * x)"]
    close(fit.params, lexis.poisson(table(), "C(h) + x").params.to_numpy())


@pytest.mark.parametrize("formula", ["odd name", "np.exp(odd name)", "x + dose-1"])
def test_the_message_shows_the_backticks(formula):
    with pytest.raises(lexis.LexisError, match="in backticks: `(odd name|dose-1)`"):
        lexis.poisson(table().assign(**{"dose-1": 1}), formula)


def test_levels_may_hold_brackets():
    data = table().replace({"a": "[0, 5)", "b": "(5, 9]", "c": "`9`"})
    with pytest.warns(lexis.LexisWarning, match="no effect where it is False"):
        fit = lexis.poisson(data, """C(g, ref="[0, 5)") + x:I(g == '`9`')""")
    assert fit.params.index[1] == "C(g, ref='[0, 5)')[T.(5, 9]]"
    close(fit._design.matrix(data)[:, -1], data["x"] * (data["g"] == "`9`"))


@pytest.mark.parametrize(("name", "formula"), [("I(x)", "`I(x)` + I(x)"), ("x:h", "`x:h` + x:h")])
def test_a_column_named_like_another_term_is_refused(name, formula):
    with pytest.raises(lexis.LexisError, match="Rename that column"):
        lexis.poisson(table().rename(columns={"odd name": name}), formula)


def test_variables_do_not_hide_one_another():
    data, log_ = table(), 3.0
    x = data["x"]
    formula = "I(log(x) * log_) + x.map(lambda x: x**2) + np.array([x**3 for x in x]) + exp10(h)"
    matrix = lexis.poisson(data, formula)._design.matrix(data)
    close(matrix[:, 1:], np.c_[np.log(x) * log_, x**2, x**3, 10 ** data["h"]])


@pytest.mark.parametrize("formula", ["x + x^2", "x + x**2"])
def test_a_power_outside_i_is_warned_of(formula):
    with pytest.warns(lexis.LexisWarning, match=r"write I\(x\*\*2\)"):
        lexis.poisson(table(), formula)
    assert "x:h" in lexis.poisson(table(), "(x + h)**2").params


@pytest.mark.parametrize("formula", ["x - 70", "x - h"])
def test_a_difference_outside_i_is_warned_of(formula):
    with pytest.warns(lexis.LexisWarning, match=r"takes a term out.*I\(x - (70|h)\)"):
        lexis.poisson(table(), formula)
    assert list(lexis.poisson(table(), "x * h - h - 1").params.index) == ["x", "x:h"]


def test_a_reference_level_that_overrides_other_contrasts_is_warned_of():
    with pytest.warns(lexis.LexisWarning, match="in place of SumContrasts"):
        lexis.poisson(table(), "C(g, contr.sum, ref='b')")


@pytest.mark.parametrize(
    "formula", ["0 + {}", "{}", "0 + {} + g", "0 + g + {}", "h:{}", "g:{}", "0 + g:{}", "g * {}"]
)
def test_a_basis_that_spans_the_intercept_has_the_columns_of_formulaic(formula):
    data, formula = table(), formula.format("bs(x, df=5, include_intercept=True)")
    fit, theirs = lexis.poisson(data, formula), formulaic.model_matrix(formula, data)
    assert sorted(fit.params.index) == sorted(theirs.columns)
    close(fit._design.matrix(data), theirs[fit.params.index])


def test_hashed_values_are_levels():
    data = table().assign(code=np.arange(120) % 20)
    assert len(lexis.poisson(data, "hashed(code, levels=3)").params) == 3


@pytest.fixture(scope="module")
def bands():
    random = np.random.default_rng(4)
    columns = {"end": random.exponential(2, 150), "group": random.choice(["a", "b"], 150)}
    data = pd.DataFrame(columns).assign(died=True, centre=np.arange(150) % 2)
    return data.lexis.define(exit={"t": "end"}, status="died").lexis.split(t=[0, 1])


def test_cox_leaves_out_the_main_effect_of_the_band(bands):
    fit = bands.lexis.cox("group * C(t_band)")
    early, late = (bands[bands["t_band"] == start].lexis.cox("group").params for start in (0, 1))
    assert (len(fit.params), fit.aliased) == (2, [])
    close(fit.params.cumsum(), [*early, *late], 1e-6)
    assert fit.tests("group:C(t_band)")["df"].tolist() == [1, 1, 1]
    same = bands.lexis.cox("group:C(t_band)")
    close(*(f.survival({"group": "b"}, times=[0.5, 2])["survival"] for f in (fit, same)), 1e-6)


@pytest.mark.parametrize(
    ("formula", "size"),
    [("group * I(t_band)", 2), ("group * C(centre)", 2), ("group * centre * C(t_band)", 4)],
)
def test_cox_leaves_out_all_that_the_baseline_holds_of_an_interaction(bands, formula, size):
    fit = bands.lexis.cox(formula, strata="centre")
    assert (len(fit.params), fit.aliased) == (size, [])


def test_cox_warns_of_a_band_that_is_in_no_interaction(bands):
    with pytest.warns(lexis.LexisWarning, match="Aliased"):
        bands.lexis.cox("group + C(t_band)")
