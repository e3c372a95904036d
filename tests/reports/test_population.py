"""Reports of SMRs, excess rates and standardised rates, against sums done by hand."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import lexis
from tests.reports.test_rows import cells, interval

# A hundred persons in each arm are followed for 10 years, at the end of which 30 and 70 die. The
# population's rate is 0.01, so each arm expects 10 deaths.
FU = pd.DataFrame(
    {
        "arm": np.repeat(["a", "b"], 100),
        "dead": np.tile(np.arange(100), 2) < np.repeat([30, 70], 100),
    }
).lexis.define({"age": 50}, duration=10, status="dead")
RATES = lexis.RateTable(pd.DataFrame({"age": [0, 100], "rate": 0.01}), ["age"])


def test_a_model_of_smrs_has_observed_and_expected_events():
    frame = lexis.report(FU.lexis.poisson("arm", reference=RATES), p_values=False).frame
    assert list(frame)[2:] == ["Observed", "Expected", "SMR ratio (95% CI)"]
    assert frame.to_numpy().tolist() == [
        ["arm", "a", "30", "10", "1.00 (reference)"],
        ["arm", "b", "70", "10", interval(7 / 3, 30, 70)],
        ["Total", "", "100", "20", ""],
    ]


def test_an_excess_model_has_the_ratio_of_excess_deaths():
    fit = FU.lexis.poisson("arm", background=RATES)
    frame = lexis.report(fit, p_values=False).frame
    assert list(frame)[2:] == ["Events", "Person-time", "Excess rate ratio (95% CI)"]
    # The variance of log(D - E) is D / (D - E)².
    assert frame.iloc[1].tolist() == ["arm", "b", "70", "1,000", interval(3, 400 / 30, 3600 / 70)]
    assert fit.plot().get_xlabel() == frame.columns[-1]


def test_smrs_beside_rates_keep_their_own_counts():
    fits = FU.lexis.poisson("arm"), FU.lexis.poisson("arm", reference=RATES)
    ratio = interval(7 / 3, 30, 70)
    assert cells(*fits, p_values=False)[1] == ["arm", "b", "70", "1,000", ratio, "70", "10", ratio]


@pytest.mark.parametrize("level", [0.9, 0.95])
def test_standardised_rates(eager, level):
    table = lexis.grid(arm=["a", "b"], age=[40, 60])
    table = eager(table.assign(events=[10, 40, 1, 2], person_time=[1000, 2000, 1000, 1000]))
    options = {"by": "arm", "unit": 1000, "ci": "log", "level": level}
    rates = lexis.standardize(table, {40: 0.75, 60: 0.25}, **options)
    frame = lexis.report(rates).frame
    assert list(frame)[-1] == f"Standardised rate per 1,000 ({100 * level:g}% CI)"
    se = np.sqrt(0.75**2 * 10 + 0.125**2 * 40)
    factor = np.exp({0.9: 1.644854, 0.95: 1.959964}[level] * se / 12.5)
    expected = f"12.50 ({12.5 / factor:.2f}-{12.5 * factor:.2f})"
    assert frame.iloc[0].tolist() == ["a", "50", "3,000", expected]
    assert [row[1:] for row in cells(rates, min_count=5)] == [["*"] * 3] * 2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    labels = ["<b>", "50%", "a|b", "=1+1", "[1]", "*", "$5 & #_{}~^\\", "β ≥ 2 µg", "Sjögren −1"]
    table = pd.DataFrame({"x": labels, "events": 9, "person_time": 100})
    fit = lexis.poisson(table, "x")
    body = lexis.report(fit, fit, names=["50%", "a&b"]).to_latex()
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(start + body + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout.decode("latin-1")
