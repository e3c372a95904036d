"""The columns that a formula makes, against formulaic's own."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import lexis
from tests.poisson.cohorts import close, same_fit


def table():
    random = np.random.default_rng(2)
    columns = {"x": random.uniform(1, 9, 120), "odd name": random.normal(size=120)}
    columns |= {"g": random.choice(list("abc"), 120), "h": random.choice([1, 2], 120)}
    return pd.DataFrame(columns).assign(events=random.poisson(5, 120), person_time=10.0)


@pytest.mark.parametrize(
    "formula",
    [
        "g * C(h) * x",
        "0 + g:C(h) + x",
        "g / x",
        "C(g, contr.sum) + C(h, contr.treatment(base=2))",
        "`odd name` + np.exp(`odd name`) + {x**2}",
        "poly(x, 3) + scale(`odd name`)",
        "bs(x, df=5):g",
        "lexis.ns(x, knots=[2, 5, 8]) * g + lexis.lspline(`odd name`, knots=[0])",
    ],
)
def test_the_columns_are_those_of_formulaic(formula):
    data = table()
    design, theirs = lexis.poisson(data, formula)._design, formulaic.model_matrix(formula, data)
    assert sorted(design.names) == sorted(theirs.columns)
    close(design.matrix(data), theirs[list(design.names)])
    close(design.matrix(data[3:4]), theirs[list(design.names)][3:4])


@pytest.mark.parametrize("spline", ["lexis.ns(x, df=3)", "lexis.lspline(x, df=3)"])
def test_formulaic_keeps_the_knots_for_new_data(spline):
    matrix = formulaic.model_matrix(spline, table())
    close(matrix.model_spec.get_model_matrix(table()[:5], context={"lexis": lexis}), matrix[:5])


def test_a_natural_spline_is_straight_beyond_its_outer_knots():
    for outside in ([-9, -5, -1], [10, 20, 30]):
        close(np.diff(lexis.ns(outside, knots=[0, 2, 5, 9]), 2, axis=0), np.zeros((1, 3)))


def test_tied_quantiles_give_fewer_knots_and_a_warning():
    with pytest.warns(lexis.LexisWarning, match="tied, so ns has 2 knots in place of 5"):
        assert lexis.poisson(table(), "ns(h, df=4)").knots["ns(h, df=4)"].tolist() == [1, 2]


def test_column_types_and_the_index_do_not_matter():
    data, formula = table(), "ns(x, df=2) + g + C(h) + I(x > 5)"
    expected = lexis.poisson(data, formula)
    for other in (
        data.convert_dtypes(),
        data.convert_dtypes(dtype_backend="pyarrow"),
        data.astype({"g": object}).set_axis([0] * len(data)),
    ):
        same_fit(lexis.poisson(other, formula), expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(h^2)", r"Write \*\*"),
        ("I(x > 3 & h > 1)", "brackets"),
        ("I(h == 1 | h == 2)", "brackets"),
        ("log(x, 2)", "log2"),
        ("log(x, base=2)", "log2"),
        ("np.maximum(x, h, `odd name`)", "maximum takes 2 arguments"),
    ],
)
def test_operators_that_python_reads_otherwise_than_r(formula, message):
    with pytest.raises(lexis.LexisError, match=message):
        lexis.poisson(table(), formula)


def test_nesting_that_adds_a_term_which_r_does_not():
    with pytest.warns(lexis.LexisWarning, match="%in% adds 'g'"):
        fit = lexis.poisson(table(), "x %in% g")
    close(fit.loglik, lexis.poisson(table(), "g / x").loglik)
    close(fit.loglik, lexis.poisson(table(), "g + x %in% g").loglik)


def test_filling_one_column_does_not_excuse_another():
    data = table()
    data.loc[0, "x"] = data.loc[1, "odd name"] = np.nan
    with pytest.warns(lexis.LexisWarning, match="1 row .*odd name"):
        fit = lexis.poisson(data, "I(x.fillna(0) + `odd name` > 4)")
    assert fit.events == data["events"].drop(1).sum()
