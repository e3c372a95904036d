import numpy as np
import pandas as pd
import pytest

import lexis
from tests.support import ROOT


@pytest.mark.parametrize("name", lexis.datasets.NAMES)
def test_each_data_set_loads_and_its_columns_are_described(name):
    text = (ROOT / "data" / "README.md").read_text("utf-8").partition(f"## {name}\n")[2]
    text = text.partition("\n## ")[0]
    assert [column for column in lexis.datasets.load(name) if f"`{column}`" not in text] == []


def test_an_unknown_name():
    with pytest.raises(lexis.LexisError, match="'mgus2'"):
        lexis.datasets.load("mgus")


def test_the_synthetic_register_has_its_stated_rates():
    register = lexis.datasets.simulate_register(100_000, seed=1)
    fu = register.lexis.define(
        entry={"per": "entry"},
        exit={"per": "exit"},
        since={"age": "birth"},
        status="dead",
        states=["Well", "Dead"],
    ).lexis.cut("illness", "Ill", "per")
    illness = fu.lexis.rates("exposed", to="Ill", level=0.999)
    assert ((illness["lower"] < [0.02, 0.04]) & (illness["upper"] > [0.02, 0.04])).all()

    ages = np.arange(39, 110, 0.1)
    truth = pd.DataFrame({"age": ages, "rate": 0.008 * np.exp(0.09 * (ages + 0.05 - 60))})
    smr = fu.lexis.smr(lexis.RateTable(truth, ["age"]), ["lex_from", "sex"], level=0.999)
    assert ((smr["lower"] < [1, 1.5, 3, 4.5]) & (smr["upper"] > [1, 1.5, 3, 4.5])).all()
    causes = register.query("dead == 1")["status"].value_counts(normalize=True, sort=False)
    np.testing.assert_allclose(causes, [0, 0.3, 0.4, 0.3], atol=0.01)


def test_the_seed_fixes_the_register():
    simulate = lexis.datasets.simulate_register
    assert simulate(50, 1).equals(simulate(50, 1))
    assert not simulate(50, 1).equals(simulate(50, 2))
