"""The frames that the tests of curves share."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import lexis
from tests.support import answer

STATES = ["Well", "Ill", "Care", "Dead"]


def spells(entry, exit, dead, **columns):
    """Persons followed from `entry` to `exit` on the timescale `t`."""
    return survival_frame(pd.DataFrame({"entry": entry, "exit": exit, "dead": dead, **columns}))


def survival_frame(data):
    return data.lexis.define(
        entry={"t": "entry"},
        exit={"t": "exit"},
        status="dead",
        states={0: "Alive", 1: "Dead"},
        id="id" if "id" in data.columns else None,
    )


def history_frame(data):
    return data.lexis.define(
        entry={"t": "entry"},
        exit={"t": "exit"},
        status="to",
        states=STATES,
        entry_status="from",
        id="id",
    )


def histories(*rows):
    """Rows of id, entry, exit, from and to."""
    return history_frame(pd.DataFrame(rows, columns=["id", "entry", "exit", "from", "to"]))


def leukaemia():
    return lexis.datasets.load("leukaemia").lexis.define(exit={"t": "weeks"}, status="relapse")


def r_case(name, case):
    return answer(f"curves_{name}").query("case == @case").drop(columns="case")


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def random_spells(seed, size=40):
    """Ties and delayed entry. The first two persons keep both groups at risk throughout."""
    random = np.random.default_rng(seed)
    entry = np.append([0, 0], random.integers(0, 5, size))
    exit = np.append([20, 20], entry[2:] + random.integers(1, 10, size))
    dead = np.append([0, 0], random.random(size) < 0.7).astype(int)
    return spells(
        entry, exit, dead, group=np.arange(size + 2) % 2, n=random.integers(1, 4, size + 2)
    )


seeds = st.integers(0, 10_000)
breaks = st.lists(st.integers(1, 40).map(lambda n: n / 4), min_size=1, max_size=8)
