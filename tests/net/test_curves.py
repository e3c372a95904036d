import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError
from lexis.curves.net.standards import ICSS
from lexis.kernels import hazard_sums
from tests.net.cohorts import DAY, colon, constant, excess_rate, follow, gompertz, patients
from tests.support import answer, assert_same

RATES = gompertz()
PERSONS = patients(400, 2, RATES)
FU = follow(PERSONS).lexis.restrict(fot=(0, 5))
TIMES = [0, 0.7, 2.5, 5]
BY_AGE = {"standard": "icss1", "standard_by": "age"}


def two(years=(1, 2), dead=(1, 0)):
    persons = pd.DataFrame({"years": years, "dead": dead, "kind": ["a", "b"]})
    fu = persons.lexis.define(entry={"t": 0, "age": 50}, duration="years", status="dead")
    return fu, constant([0.1, 0.3], kind=["a", "b"])


def test_two_persons_by_hand():
    fu, rates = two()
    a, b = np.exp([0.1, 0.3])
    early = (np.sqrt(a) + np.sqrt(b)) / 2
    found = fu.lexis.net_survival(rates, "t").at([0.5, 1, 1.5, 2, 3])
    assert_allclose(found["survival"], [early, 0.674929, np.exp(0.45) / 2, 0.911059, np.nan], 1e-6)
    assert early > 1
    assert found["at_risk"].tolist() == [2, 2, 1, 1, 0]
    assert_allclose(found["se"][1], b / 2 * a / (a + b))
    expected = {"ederer1": (a**-2 + b**-2) / 2, "ederer2": np.exp(-0.5)}
    for method, value in expected.items():
        assert_allclose(
            fu.lexis.expected_survival(rates, "t", method=method).at(2)["survival"], value
        )
        net = fu.lexis.net_survival(rates, "t", method=method)
        assert_allclose(net.table()["survival"].iloc[-1], 0.5 / value)
    assert_allclose(fu.lexis.expected_survival(rates, "t").at(9)["survival"], (a**-9 + b**-9) / 2)
    crude = fu.lexis.crude_mortality(rates, "t")
    assert_allclose(crude.table()["probability"], [0.3, 0.2, 0.15, 0.35])
    assert_allclose(crude.at(0.5)["probability"], [-0.1, 0.1])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(0.05, 3))
@pytest.mark.filterwarnings("ignore::lexis.LexisWarning")
def test_pohar_perme_is_its_definition_also_with_delayed_entry(seed, top):
    """Summed on a grid of 1/1000, on which all entries, exits and changes of rate lie."""
    random, size = np.random.default_rng(seed), 12
    by_age = random.uniform(0, top, 8)
    rates = lexis.RateTable(pd.DataFrame({"age": range(8), "rate": by_age}), ["age"])
    age, entry = random.integers(0, 40, size) / 10, random.integers(-20, 15, size).clip(0) / 10
    exit_, dead = entry + random.integers(1, 20, size) / 10, random.integers(0, 2, size)
    weight = random.uniform(0.5, 2, size)
    persons = pd.DataFrame({"t0": entry, "a": age + entry, "d": exit_ - entry, "dead": dead})
    fu = persons.lexis.define(entry={"t": "t0", "age": "a"}, duration="d", status="dead")

    middles = (np.arange(round(exit_.max() * 1000)) + 0.5) / 1000
    rate = by_age[(age[:, None] + middles).astype(int)]
    weights = weight[:, None] * np.exp(rate.cumsum(axis=1) / 1000)
    weights *= (entry[:, None] < middles) & (middles < exit_[:, None])
    halfway = weights * np.exp(-rate / 2000)
    dying = dead[:, None] * (middles + 0.001 > exit_[:, None])
    deaths = (weights * dying).sum(axis=0) / weights.sum(axis=0).clip(1e-300)
    population = (halfway * rate).sum(axis=0) / halfway.sum(axis=0).clip(1e-300) / 1000
    expected = np.cumprod((1 - deaths) * np.exp(population))
    found = fu.lexis.net_survival(rates, "t", weights=weight).at(middles[24::25] + 0.0005)
    assert_allclose(found["survival"], expected[24::25], rtol=2e-6, atol=1e-12)


def test_the_sums_are_the_same_however_the_work_is_divided(monkeypatch):
    """Small blocks, queues and chunks take the paths of a large cohort."""
    fu = follow(patients(9000, 4, RATES)).lexis.restrict(fot=(0, 5), per=(2003, None))
    whole = fu.lexis.net_survival(RATES, "fot").table()
    for name, size in {"_BLOCK_TIMES": 5000, "_QUEUE": 7, "_FEWEST_ROWS": 100}.items():
        monkeypatch.setattr(hazard_sums, name, size)
    assert_same(fu.lexis.net_survival(RATES, "fot").table(), whole, 1e-10)


def test_without_population_mortality_it_is_kaplan_meier_and_the_log_rank_score():
    nil = constant(0.0)
    found = FU.lexis.net_survival(nil, "fot", "sex").table()
    assert_same(found.iloc[:, :6], FU.lexis.kaplan_meier("fot", "sex").table().iloc[:, :6])
    test = FU.lexis.net_survival_test(nil, "fot", "old", strata="sex")
    assert_allclose(
        test.table()["score"], FU.lexis.logrank("old", "fot", strata="sex").table()["score"]
    )


ANALYSES = {
    "pohar-perme": lambda fu: fu.lexis.net_survival(RATES, "fot", "sex"),
    "ederer1": lambda fu: fu.lexis.net_survival(RATES, "fot", method="ederer1"),
    "average": lambda fu: fu.lexis.net_survival(RATES, "fot", **BY_AGE),
    "individual": lambda fu: fu.lexis.net_survival(
        RATES, "fot", standard_method="individual", **BY_AGE
    ),
    "period": lambda fu: fu.lexis.restrict(per=(2008, 2014)).lexis.net_survival(RATES, "fot"),
    "crude": lambda fu: fu.lexis.crude_mortality(RATES, "fot", "sex"),
}


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_split_and_shuffled_rows_give_the_same_curves(analysis, eager):
    pieces = FU.lexis.split(age=lexis.every(2), fot=[1]).sample(frac=1, random_state=1)
    whole, split = analysis(FU), pickle.loads(pickle.dumps(analysis(eager(pieces))))
    assert_same(split.at(TIMES), whole.at(TIMES), 1e-8)
    assert_same(split.table(), whole.table(), 1e-8)


def test_whole_weights_are_frequencies():
    twice = follow(pd.concat([PERSONS, PERSONS], ignore_index=True)).lexis.restrict(fot=(0, 5))
    weighted = FU.assign(n=2).lexis.net_survival(RATES, "fot", weights="n")
    assert_same(weighted.at(TIMES), twice.lexis.net_survival(RATES, "fot").at(TIMES))


def test_conditional_survival_is_that_of_the_later_follow_up():
    for options in ({}, BY_AGE):
        found = FU.lexis.net_survival(RATES, "fot", **options).at([3, 5], given=1)
        later = FU.lexis.restrict(fot=(1, None)).lexis.net_survival(RATES, "fot", **options)
        assert_same(found, later.at([3, 5]))
    with pytest.raises(LexisError, match="must not come before"):
        later.at(1, given=2)


def test_standardising_averages_the_groups_or_weighs_the_persons():
    standard, columns = {"M": 3, "F": 1}, ["survival", "se"]
    own = FU.lexis.net_survival(RATES, "fot", "sex").at(4)
    found = FU.lexis.net_survival(RATES, "fot", standard=standard, standard_by="sex").at(4)
    expected = own["survival"] @ [0.25, 0.75], np.hypot(*(own["se"] * [0.25, 0.75]))
    assert_allclose(found[columns].iloc[0], expected)
    weight = FU["sex"].map(pd.Series(standard) / 4 / FU["sex"].value_counts(normalize=True))
    individual = FU.lexis.net_survival(
        RATES, "fot", standard=standard, standard_by="sex", standard_method="individual"
    )
    weighted = FU.lexis.net_survival(RATES, "fot", weights=weight)
    assert_same(individual.at(4)[columns], weighted.at(4)[columns])
    labels = pd.cut(
        FU["age"], [0, 45, 55, 65, 75, 99], labels=["15-44", "45-54", "55-64", "65-74", "75+"]
    )
    labelled = FU.lexis.net_survival(RATES, "fot", standard="ICSS 1", standard_by=labels)
    assert_same(labelled.at(4), ANALYSES["average"](FU).at(4))


def test_the_standards_are_popepis():
    table = answer("net_icss")
    sums = table.groupby(np.digitize(table["age"], [45, 55, 65, 75])).sum() / 1000
    assert {name: tuple(sums[name.upper()]) for name in ICSS} == ICSS


def test_a_group_that_runs_out_is_named():
    short = FU[(FU["age"] >= 45) | (FU["lex_dur"] < 3)]
    curve = short.lexis.net_survival(RATES, "fot", **BY_AGE)
    assert curve.at(1)["survival"].notna().all()
    with pytest.warns(match="Nobody is left in age 0 to 45 after fot 2"):
        assert curve.at(5)["survival"].isna().all()
    with pytest.raises(LexisError, match=r"nobody in age 0 to 45 \(old 1\)"):
        FU[FU["old"] == 1].lexis.net_survival(RATES, "fot", "old", **BY_AGE)
    late = FU.lexis.split(fot=[1]).query("age_dx >= 45 or fot > 0")
    with pytest.warns(match=r"Nobody is at risk from fot 0 to 1 \(age 0 to 45\)"):
        late.lexis.net_survival(RATES, "fot", **BY_AGE).at(2)


def test_a_gap_is_reported_to_those_who_read_beyond_its_start():
    persons = pd.DataFrame({"start": [0, 0, 6], "years": [2, 4, 2], "dead": [1, 0, 0], "kind": "a"})
    fu = persons.lexis.define(entry={"t": "start", "age": 50}, duration="years", status="dead")
    for verb in (fu.lexis.net_survival, fu.lexis.crude_mortality):
        curve = verb(constant([0.0, 0.5], kind=["a", "b"]), "t")
        curve.at(3)
        with pytest.warns(match="Nobody is at risk from t 4 to 6"):
            curve.at(7)


def test_dominant_weights_are_reported_from_when_they_dominate():
    persons = pd.DataFrame({"years": 10.0, "dead": [1] + [0] * 50, "kind": ["b"] + ["a"] * 50})
    fu = persons.lexis.define(entry={"t": 0, "age": 50}, duration="years", status="dead")
    rates = constant([0.0, 0.5], kind=["a", "b"])
    # The one weight is exp(t / 2), which is 10 times the others' at 4.61.
    curve = fu.lexis.net_survival(rates, "t")
    curve.at([1, 4.5])
    for read in (
        lambda: curve.at([1, 4.7]),
        lambda: curve.at(6, given=1),
        curve.table,
        curve.plot,
        lambda: fu.lexis.net_survival_test(rates, "t", {"odd": fu["lex_id"] % 50 == 2}),
    ):
        with pytest.warns(match=r"From t 4\.6\d* on.*, the weights of 1 person .* counts for 148"):
            read()
    fu.lexis.restrict(t=(0, 4.5)).lexis.net_survival(rates, "t").table()


def test_bad_input_is_named():
    short = lexis.RateTable(RATES.frame.query("2003 <= per < 2016"), ["age", "per"], "sex")
    inside = FU[FU["year"] >= 2003]
    holed = lexis.RateTable(RATES.frame.query("age != 70 or sex == 'F'"), ["age", "per"], "sex")
    for call, message in [
        (lambda: FU.lexis.net_survival(short, "fot"), "no rates for per 2000"),
        (lambda: FU.lexis.net_survival(holed, "fot"), "no rate for age=70"),
        (
            lambda: FU.assign(lex_dur=FU["lex_dur"] * 365).lexis.net_survival(RATES, "fot"),
            "in years",
        ),
        (
            lambda: FU.lexis.restrict(per=(2003, None)).lexis.net_survival(short, "fot"),
            "count from fot 0",
        ),
        (lambda: FU.lexis.net_survival(RATES, "per", outside="nearest"), "time since diagnosis"),
        (lambda: inside.lexis.expected_survival(short, "fot").at(5), "Ederer I, which follows"),
        (
            lambda: FU.lexis.restrict(per=(2005, None)).lexis.expected_survival(RATES, "fot"),
            "delayed",
        ),
        (lambda: FU.lexis.net_survival(RATES, "fot", standard="icss1"), "go together"),
        (
            lambda: FU.lexis.net_survival(RATES, "fot", standard={"F": 1}, standard_by="sex"),
            "is 'M'",
        ),
        (lambda: FU.lexis.net_survival(RATES, "fot", method="pp"), "pohar-perme"),
        (lambda: FU.lexis.net_survival_test(RATES, "fot"), "2 or more groups"),
    ]:
        with pytest.raises(LexisError, match=message):
            call()
    with pytest.warns(match="Left out"):
        dropped = FU.lexis.net_survival(
            short, "fot", method="ederer2", outside="drop", weights=FU["old"] + 1
        )
    kept = FU.assign(n=FU["old"] + 1).lexis.restrict(per=(2003, 2016))
    assert_same(
        dropped.at(TIMES),
        kept.lexis.net_survival(RATES, "fot", method="ederer2", weights="n").at(TIMES),
    )


def test_one_plot_shows_observed_expected_and_net_survival():
    import matplotlib.pyplot as plt

    fu, rates = two()
    ax = fu.lexis.net_survival(rates, "t").plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "Net",
        "Observed",
        "Expected",
    ]
    assert_allclose(
        [line.get_ydata()[-1] for line in ax.lines], [0.911059, 0.5, np.exp(-0.5)], 1e-6
    )
    ax = fu.lexis.crude_mortality(rates, "t").plot()
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], [0.15, 0.35])
    ax = fu.lexis.expected_survival(rates, "t", "kind").plot()
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], np.exp([-0.1, -0.6]))
    plt.close("all")


@pytest.fixture(scope="module")
def finland():
    fu, rates = colon()
    return fu.lexis.restrict(fot=(0, 10)), rates, np.array([365, 730, 1826, 3652]) * DAY


@pytest.mark.parametrize("method", ["pohar-perme", "ederer2", "ederer1"])
@pytest.mark.parametrize("late", [0, 1])
def test_colon_agrees_with_rs_surv(finland, method, late):
    fu, rates, _ = finland
    expected = answer("net_curves").query("method == @method and late == @late")
    own, times = fu[fu["late"] == late].lexis, expected["days"] * DAY
    found = own.net_survival(rates, "fot", method=method, outside="nearest").at(times)
    factor = 1
    if method == "ederer2":  # R's answer has exp(-Nelson-Aalen) in place of the product-limit
        factor = np.exp(-own.nelson_aalen("fot").at(times)["cumulative_hazard"])
        factor /= own.kaplan_meier("fot").at(times)["survival"]
    assert_allclose(found["survival"] * factor, expected["survival"], atol=1e-4)
    assert_allclose(found["se"] * factor, expected["se"], rtol=2e-4)


@pytest.mark.parametrize("method", ["ederer2", "ederer1"])
def test_colon_agrees_with_survfit_and_survexp(finland, method):
    fu, rates, times = finland
    options, parts = {"method": method, "outside": "nearest"}, answer("net_expected")
    found = fu.lexis.net_survival(rates, "fot", "late", **options).at(times)
    assert_allclose(found["survival"], parts["observed"] / parts[method], atol=2e-4)
    found = fu.lexis.expected_survival(rates, "fot", "late", **options).at(times)
    assert_allclose(found["survival"], parts[method], atol=2e-4)


def test_colon_agrees_with_cmp_rel_and_rs_diff(finland):
    fu, rates, times = finland
    found = fu.lexis.crude_mortality(rates, "fot").at(times).sort_values(["cause", "time"])
    assert_allclose(found["probability"], answer("net_crude")["probability"], atol=2e-4)
    assert_allclose(found["se"], answer("net_crude")["se"], rtol=5e-3)
    test = fu.lexis.restrict(fot=(0, 1826 * DAY)).lexis.net_survival_test
    tests = [
        test(rates, "fot", "late"),
        test(rates, "fot", "stage"),
        test(rates, "fot", "late", strata="stage"),
    ]
    assert_allclose([t.statistic for t in tests], answer("net_tests")["statistic"], rtol=2e-3)
    assert [t.df for t in tests] == [1, 3, 1]


def test_colon_agrees_with_survtab_on_a_weekly_grid():
    """Exits are spread over their month, as in the R script: ties raise survtab's variance."""
    fu, rates = colon()
    fu["lex_dur"] += 29 * DAY * (np.arange(1, len(fu) + 1) * 0.618034 % 1 - 0.5)
    fu, expected = fu.lexis.restrict(fot=(0, 5)), answer("net_survtab")
    curves = [fu.lexis.net_survival(rates, "fot"), fu.lexis.net_survival(rates, "fot", **BY_AGE)]
    curves.append(fu.lexis.restrict(per=(1990, 1995)).lexis.net_survival(rates, "fot"))
    found = pd.concat([curve.at([1, 5]) for curve in curves])
    assert_allclose(found["survival"], expected["survival"], atol=2e-4)
    assert_allclose(found["se"], expected["se"], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:From fot")
def test_pohar_perme_is_unbiased_and_its_limits_cover():
    """The truth is the mean of the persons' own net survival, over ages uniform on 35 to 88."""
    runs, ages = 1000, np.linspace(35, 88, 5301)[:-1] + 0.005
    own = pd.Series(np.exp(-5 * excess_rate(ages)))
    standardised = own.groupby(np.digitize(ages, [45, 55, 65, 75])).mean() @ ICSS["icss1"] / 100
    persons = patients(500 * runs, 3, RATES)
    fu = follow(persons.assign(run=np.arange(len(persons)) % runs)).lexis.restrict(fot=(0, 5))
    period = fu.lexis.restrict(per=(2008, 2015))
    individual = {**BY_AGE, "standard_method": "individual"}
    for rows, options in [(fu, {}), (fu, BY_AGE), (period, {}), (period, individual)]:
        found = rows.lexis.net_survival(RATES, "fot", "run", **options).at(5)
        truth = standardised if options else own.mean()
        covered = ((found["lower"] < truth) & (truth < found["upper"])).mean()
        assert abs(found["survival"].mean() - truth) < 3 * found["survival"].sem()
        assert 0.93 <= covered <= 0.97


def test_nothing_is_conditional_on_a_time_that_nobody_reaches():
    persons = pd.DataFrame({"age": [50] * 3 + [80] * 2, "y": [6, 11, 12, 1, 2], "dead": 1})
    fu = persons.lexis.define(entry={"t": 0, "age": "age"}, duration="y", status="dead")
    curve = fu.lexis.net_survival(constant(0.01), "t", {"old": fu["age"] > 65})
    for time in (2, 5):
        for extend in (False, True):
            found = curve.at(10, given=time, extend=extend)["survival"]
            assert_allclose(found, [2 / 3 * np.exp(0.01 * (10 - time)), np.nan])
    assert curve.at(10, given=1.5)["survival"][1] == 0
    both = fu.lexis.net_survival(constant(0.01), "t", standard={0: 1, "65+": 1}, standard_by="age")
    with pytest.warns(match="Nobody is left in age 65"):
        assert both.at(10, given=5)["survival"].isna().all()


def test_a_conditional_curve_ends_at_the_last_exit_after_an_early_fall_to_zero():
    persons = pd.DataFrame({"start": [0, 2], "y": [1, 4], "dead": [1, 0]})
    fu = persons.lexis.define(entry={"t": "start", "age": 50}, duration="y", status="dead")
    with pytest.warns(match="Nobody is at risk from t 1 to 2"):
        found = fu.lexis.net_survival(constant(0.01), "t").at([5, 7], given=3)
    assert_allclose(found["survival"], [np.exp(0.02), np.nan])


def test_a_group_that_begins_late_is_named(eager):
    late = FU.lexis.split(fot=[2]).query("sex == 'M' or fot > 0")
    gap = r"Nobody is at risk from fot [01] to 2 \(sex F\)"
    rows = eager(late.sample(frac=1, random_state=1)).lexis
    net, fit = rows.net_survival(RATES, "fot", "sex"), rows.cox("old", "fot", strata="sex")
    for read in (
        lambda: net.at(1),
        lambda: net.at(4, given=1),
        lambda: rows.crude_mortality(RATES, "fot", "sex").at(4),
        lambda: rows.kaplan_meier("fot", "sex"),
        lambda: rows.nelson_aalen("fot", "sex"),
        lambda: rows.aalen_johansen("fot", "sex"),
        lambda: rows.life_table([0, 2, 4], scale="fot", by="sex"),
        lambda: fit.survival({"old": 1, "sex": "F"}, 4),
        lambda: fit.mean({"old": 1, "sex": "F"}, until=4),
    ):
        with pytest.warns(match=gap):
            read()
    net.at(4, given=2)
    fit.survival({"old": 1, "sex": "M"}, 4)
    fit.survival({"old": 1, "sex": "F"}, 4, start=2)
    rows.nelson_aalen("age", "old")
    FU.lexis.split(fot=[0, 2, 5]).lexis.kaplan_meier("fot", "fot_band")
    landmark = late.lexis.restrict(fot=(2, None)).lexis
    landmark.net_survival(RATES, "fot", "sex").at(4)
    with pytest.warns(match="Nobody is at risk from fot 1 to 2"):
        landmark.net_survival(RATES, "fot").at(4, given=1)
    with pytest.warns(match="starts at fot 1, but follow-up begins at 2"):
        landmark.cox("old", "fot").survival({"old": 1}, 4, start=1)


def test_the_standard_is_by_age_at_diagnosis_in_a_period():
    period = FU.lexis.restrict(per=(FU["per"].median(), None))

    def read(age):
        standard = {0: 1, "65+": 1}
        return period.lexis.net_survival(RATES, "fot", standard=standard, standard_by=age).at(2)

    for age in ("age", period["age"], period["age"].to_numpy(), lambda d: d["age"]):
        assert_same(read(age), read(period["age"] - period["fot"]))
    for age in (np.floor(period["age"]), np.where(period["age"] < 65, 0, 65)):
        with pytest.warns(match="follows age at entry"):
            read(age)
