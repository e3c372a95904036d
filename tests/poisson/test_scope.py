"""Which of the caller's variables a formula sees."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import lexis

TABLE = pd.DataFrame({"x": [0, 1], "events": [10, 40], "person_time": 100})
step = 1


def test_a_comprehension_sees_its_functions_variables_before_the_globals():
    step = 2  # noqa: F841
    fits = {name: [lexis.poisson(TABLE, "I(x * step * k)") for k in [1]] for name in "a"}
    assert fits["a"][0].table()["ratio"].iloc[1] == pytest.approx(2)


CUT_OFF = 0


def test_the_function_around_a_lambda_hides_a_global():
    table = pd.DataFrame({"x": [0, 1, 2], "events": [10, 10, 30], "person_time": 100})

    def ratios(CUT_OFF):
        piped = table.pipe(lambda rows: lexis.poisson(rows, "I(x > CUT_OFF)"))
        generated = next(lexis.poisson(rows, "I(x > CUT_OFF)") for rows in [table])
        return [fit.table()["ratio"].iloc[1] for fit in (piped, generated)]

    assert ratios(1) == pytest.approx([3, 3])


def made_with(CUT_OFF):
    table = pd.DataFrame({"x": [0, 1, 2], "events": [10, 10, 30], "person_time": 100})

    def ratio():
        return lexis.poisson(table, "I(x > CUT_OFF)").table()["ratio"].iloc[1]

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(ratio).result(), ratio


def test_the_function_around_the_caller_in_another_thread_or_after_its_return():
    in_thread, ratio = made_with(1)
    assert in_thread == pytest.approx(3)
    with pytest.warns(lexis.LexisWarning, match="takes CUT_OFF from the global variables"):
        assert ratio() == pytest.approx(2)
