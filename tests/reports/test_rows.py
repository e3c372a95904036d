"""The rows of a report, against sums and ratios worked out from the data."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lexis
from tests.support import ROOT

# Rates per 100 of 1, 3 (F) and 2, 12 (M). The error of a log ratio is the root of Σ 1/events.
TABLE = pd.DataFrame(
    {"sex": list("FFMM"), "dose": ["low", "top"] * 2, "events": [10, 30, 20, 120]}
).assign(person_time=1000.0)


def interval(ratio, *events):
    factor = np.exp(1.959964 * np.sqrt(sum(1 / d for d in events)))
    return f"{ratio:.2f} ({ratio / factor:.2f}-{ratio * factor:.2f})"


def cells(*fits, **options):
    return lexis.report(*fits, **options).frame.to_numpy().tolist()


@pytest.fixture(scope="module")
def fu():
    data = lexis.datasets.load("mgus2").dropna(subset="hgb").iloc[::3]
    data = data.assign(old=(data["age"] > 70) * 1, clinic=data["id"] % 5, w=1 + data["id"] % 2)
    status = np.where(data["pstat"] == 1, 2, data["death"])
    data = data.assign(end=data["ptime"] / 12, status=status)
    return data.lexis.define(exit={"t": "end"}, status="status", states=["Well", "Dead", "PCM"])


@pytest.mark.parametrize("formula", ["sex", "C(sex)", "0 + sex", "C(sex, Sum)", "C(sex, Helmert)"])
def test_each_level_is_compared_with_the_first_however_it_is_coded(backend, formula):
    assert cells(lexis.poisson(backend(TABLE), formula)) == [
        ["sex", "F", "40", "2,000", "1.00 (reference)", ""],
        ["sex", "M", "140", "2,000", interval(3.5, 40, 140), "<0.001"],
        ["Total", "", "180", "4,000", "", ""],
    ]


def test_a_chosen_reference_labels_and_digits():
    fit = lexis.poisson(TABLE, "C(sex, ref='M') + dose")
    options = {"labels": {"sex": "Sex", "Events": "Deaths"}, "levels": {"sex": {"F": "Women"}}}
    frame = lexis.report(fit, terms="sex", digits=1, level=0.9, p_values=False, **options).frame
    assert list(frame) == ["Variable", "Level", "Deaths", "Person-time", "Rate ratio (90% CI)"]
    assert frame.iloc[:2, [0, 1, 4]].to_numpy().tolist() == [
        ["Sex", "Women", "0.3 (0.2-0.4)"],
        ["Sex", "M", "1.0 (reference)"],
    ]


@pytest.mark.parametrize("formula", ["sex * dose", "C(sex, Sum) * C(dose, Sum)"])
def test_an_interaction_is_a_ratio_of_ratios(formula):
    report = lexis.report(lexis.poisson(TABLE, formula))
    assert report.frame.iloc[[1, 3, 4], [0, 1, 4]].to_numpy().tolist() == [
        ["sex", "M", interval(2, 10, 20)],
        ["dose", "top", interval(3, 10, 30)],
        ["sex × dose", "M × top", interval(2, 10, 20, 30, 120)],
    ]
    assert "interaction" in report.notes[0]


def test_a_nested_variable_has_a_reference_in_each_stratum():
    assert [row[:5] for row in cells(lexis.poisson(TABLE, "sex + sex:dose"))[2:6]] == [
        ["dose by sex", "F: low", "10", "1,000", "1.00 (reference)"],
        ["dose by sex", "F: top", "30", "1,000", interval(3, 10, 30)],
        ["dose by sex", "M: low", "20", "1,000", "1.00 (reference)"],
        ["dose by sex", "M: top", "120", "1,000", interval(6, 20, 120)],
    ]
    joint = cells(lexis.poisson(TABLE, "0 + sex:dose"))
    assert joint[3][:5] == ["sex, dose", "M, top", "120", "1,000", interval(12, 10, 120)]


@pytest.mark.parametrize(
    ("verb", "options", "name"),
    [
        ("poisson", {}, "Rate ratio"),
        ("cox", {"strata": "clinic"}, "Hazard ratio"),
        ("parametric", {}, "Time ratio"),
        ("flexible", {"df": 2}, "Hazard ratio"),
        ("fine_gray", {}, "Subdistribution hazard ratio"),
    ],
)
def test_every_kind_of_fit_counts_its_weighted_rows(fu, verb, options, name):
    rows = fu.lexis.split(t=[0, 2, 5]).sample(frac=1, random_state=1)
    fit = getattr(rows.lexis, verb)("sex + old + ns(hgb, df=2)", to="Dead", weights="w", **options)
    frame = lexis.report(pickle.loads(pickle.dumps(fit))).frame
    sums = fu.assign(d=fu["w"] * (fu["lex_to"] == "Dead"), y=fu["w"] * fu["lex_dur"])
    sums = pd.concat([sums.groupby(by)[["d", "y"]].sum() for by in ("sex", "old")])
    assert frame["Events"][:4].tolist() == [f"{d:,}" for d in sums["d"]]
    assert frame["Person-time"][:4].tolist() == [f"{y:,.1f}" for y in sums["y"]]
    ratios = fit.table().loc[["sex[T.M]", "old"], ["ratio", "lower", "upper"]].to_numpy()
    expected = [f"{a:.2f} ({b:.2f}-{c:.2f})" for a, b, c in ratios]
    assert frame[f"{name} (95% CI)"][[1, 3, 4]].tolist() == [*expected, "curve"]
    assert frame.loc[4, "Variable"] == "hgb"


def test_bands_are_named_and_counted_when_the_hazard_is_integrated(fu):
    rows = fu.lexis.split(t=[0, 5, 10])
    split = cells(rows.lexis.poisson("C(t_band)", to="Dead"))
    assert [row[1] for row in split] == ["0-4", "5-9", "10+", ""]
    moving = cells(fu.lexis.poisson("I(t > 10)", to="Dead", integrate=True))
    assert moving[1][2:4] == split[2][2:4]


def test_smooths_strata_and_effects_that_change_with_time(fu):
    smooth = cells(fu.lexis.poisson("s(hgb, k=5) + re(clinic)", to="Dead"))
    assert [(row[0], row[4]) for row in smooth[:2]] == [
        ("hgb", "curve"),
        ("clinic", "random effect"),
    ]
    fit = fu.lexis.cox("sex * old", to="Dead", strata="old", time_varying={"sex": np.log})
    frame = lexis.report(fit).frame
    assert frame["Variable"].tolist() == ["sex", "sex", "sex × old", "sex × log(t)", "Total"]
    assert [text[:4] for text in frame.iloc[1:4, 4]] == [f"{r:.2f}" for r in fit.table()["ratio"]]


def test_crude_fits_share_a_column_and_other_rows_get_their_own_counts():
    crude = [lexis.poisson(TABLE, name) for name in ("sex", "dose")]
    both = lexis.report(
        crude, lexis.poisson(TABLE, "dose + sex"), names=["Crude", "Adjusted"]
    ).frame
    assert both["Events"].tolist() == ["40", "140", "30", "150", "180"]
    assert both["Crude: Rate ratio (95% CI)"][3] == interval(5, 30, 150)
    apart = lexis.report(crude[0], lexis.poisson(TABLE[1:], "sex")).frame
    assert apart["Model 1: Events"].tolist() == ["40", "140", "180"]
    assert apart["Model 2: Events"].tolist() == ["30", "140", "170"]


def test_a_number_that_is_0_or_1_in_only_some_batches_has_no_levels(backend):
    fit = lexis.poisson(backend(TABLE.assign(x=[0, 1, 1, 2])), "x")
    assert [row[:3] for row in cells(fit)] == [["x", "", ""], ["Total", "", "180"]]


@pytest.mark.filterwarnings("ignore::lexis.LexisWarning")
@pytest.mark.parametrize(
    "path",
    [p for p in (ROOT / "tests/saved/format_1").glob("*.pickle") if p.stem[:3] in ("cox", "poi")],
    ids=lambda path: path.stem,
)
def test_fits_of_the_first_release_have_their_totals(path):
    fit = pickle.loads(path.read_bytes())
    frame = lexis.report(fit).frame
    assert float(frame.iloc[-1, 2].replace(",", "")) == pytest.approx(fit.events, abs=0.05)
    assert set(frame.iloc[:-1, 2]) == {""}
    with pytest.raises(lexis.LexisError, match="Fit the model again"):
        lexis.report(fit, min_count=5)


@pytest.mark.parametrize("ci", ["exact", "wald"])
def test_a_table_tells_its_own_unit_and_level(eager, ci):
    table = lexis.rates(eager(TABLE), "sex", unit=1000, level=0.9, ci=ci, reference={"sex": "F"})
    frame = lexis.report(table).frame
    assert list(frame)[3:] == ["Rate per 1,000 (90% CI)", "Rate ratio (90% CI)"]
    assert [text[:5] for text in frame.iloc[:, 3]] == ["20.00", "70.00"]
    assert [text[:6] for text in frame.iloc[:, 4]] == ["1.00 (", "3.50 ("]


def test_small_rates_keep_their_digits_and_smrs_their_test():
    assert cells(lexis.rates(TABLE))[0][2].startswith("0.0450 (")
    table = pd.DataFrame({"events": [45], "person_time": 2000.0, "e": 30.0})
    assert cells(lexis.smr(table, expected="e"))[0][:4] == ["45", "30", "2,000", "1.50 (1.09-2.01)"]


def test_the_forest_has_the_rows_of_the_report():
    fit, options = lexis.poisson(TABLE, "sex + dose"), {"labels": {"sex": "Sex"}, "digits": 1}
    ax = fit.plot(**options)
    labels = [text.get_text().strip() for text in ax.get_yticklabels()]
    assert labels == ["Sex", "F", "M", "dose", "low", "top"]
    written = [text.get_text() for text in ax.texts if text.get_gid() == "estimate"]
    assert written == [row[4] for row in cells(fit, **options)[:-1]]


def test_bad_arguments_are_refused():
    fit = lexis.poisson(TABLE, "sex")
    for arguments, options, message in [
        ((), {}, "takes regression fits"),
        ((fit, TABLE), {}, "given a DataFrame"),
        ((TABLE[["sex"]],), {}, "events and person_time"),
        ((TABLE.drop(columns="dose"),), {}, "the same 'sex'"),
        (([fit, fit],), {}, "several fits of one list"),
        ((fit,), {"terms": "sx"}, "not a term"),
        ((fit,), {"names": ["a", "b"]}, "names="),
        ((fit,), {"min_count": 2.5}, "whole number"),
        ((fit,), {"labels": {"sex": {"F": "Women"}}}, "levels="),
    ]:
        with pytest.raises(lexis.LexisError, match=message):
            lexis.report(*arguments, **options)


def test_an_empty_reference_cell_leaves_no_ratio_that_rests_on_it():
    table = lexis.grid(x=list("ab"), z=list("uvw")).assign(events=[20, 30, 40, 25, 33, 44])
    table = table.assign(person_time=100.0)
    with pytest.warns(lexis.LexisWarning, match=r"names of .*'x\[T.b\]'.* may not describe"):
        fit = lexis.poisson(table[1:], "x * z")
    ratios = [row[4] for row in cells(fit) if "reference" not in row[4]]
    assert ratios == [*["not estimable"] * 4, "aliased", ""]
    for weight in (1, 1e-9):
        with pytest.warns(lexis.LexisWarning, match="cannot be estimated apart"):
            fit.lincom({"x[T.b]": weight})
        with pytest.raises(lexis.LexisError, match="cannot be estimated"):
            fit.lincom({fit.aliased[0]: weight})
    at_v = fit.lincom({"x[T.b]": 1, "x[T.b]:z[T.v]": 1})
    assert at_v["ratio"].item() == pytest.approx(33 / 30)
    with pytest.warns(lexis.LexisWarning, match="0 of its 1 degrees of freedom"):
        assert fit.wald("x").p_value == pytest.approx(fit.table()["p_value"]["x[T.b]"])
    with pytest.warns(lexis.LexisWarning, match="1 of its 2 degrees of freedom"):
        assert fit.tests("z")["df"]["wald"] == 2
    statistic = fit.drop1("z", test="wald")["statistic"].item()
    assert statistic == pytest.approx(np.log(40 / 30) ** 2 / (1 / 30 + 1 / 40))
    assert fit.wald("x:z").df == 1

    with pytest.warns(lexis.LexisWarning, match="without them. Predictions"):
        fit = lexis.poisson(table[:-1], "x * z")
    assert cells(fit)[1][4] == interval(25 / 20, 25, 20)


def test_no_ratio_compares_the_baselines_of_transitions(fu):
    stacked = fu.lexis.stack()
    with pytest.warns(lexis.LexisWarning, match="Aliased"):
        rows = cells(stacked.lexis.cox("lex_transition:sex"))
    assert [row[4] for row in rows if "PCM" in row[1]] == ["not estimable", "aliased"]
    assert rows[1][4] == cells(fu.lexis.cox("sex", to="Dead"))[1][4]


def test_a_stacked_fit_says_that_its_person_time_repeats():
    persons = pd.DataFrame({"t": 1.0, "end": [0, 1, 2] * 4, "x": ["a", "b"] * 6})
    stack = persons.lexis.define(
        exit={"t": "t"}, status="end", states=["A", "B", "C"]
    ).lexis.stack()
    note = "once for each transition"
    assert note in str(lexis.report(stack.lexis.poisson("lex_transition + x")))
    assert note not in str(lexis.report(stack.lexis.poisson("x", to="B")))
