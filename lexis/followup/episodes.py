"""`episodes`: purchases of a drug as periods of use."""

from __future__ import annotations

from datetime import timedelta
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_choice, counted, listed, warn
from lexis.core.findings import Tally
from lexis.core.types import Column
from lexis.followup.periods import check_length, read_amounts, refuse_rows
from lexis.followup.roster import warn_of_rounded_ids
from lexis.frames import Edit, Frame, Ref, wrap
from lexis.kernels.runtime import TOLERANCE
from lexis.times.dates import DAYS_PER_YEAR, settle_times

TableT = TypeVar("TableT")

_CALENDAR = (1800, 2200)
_OUTPUTS = ("start", "end", "intensity")


def episodes(
    purchases: TableT,
    at: Column,
    days: Column | None = None,
    amount: Column | None = None,
    daily_dose: Column | None = None,
    grace: float | timedelta = 0,
    carry_over: bool = True,
    id: Column = "lex_id",
    *,
    bridge: float | timedelta = 0,
    time_unit: Literal["years", "days"] | None = None,
    date_format: str | None = None,
) -> TableT:
    """Turn purchases of a drug into periods of use, for ``add_exposure``.

    Parameters
    ----------
    purchases : DataFrame
        In any order.
    at : column
        The time of each purchase. Dates and timedeltas become years.
    days : column, optional
        The days supplied. Or give `amount` and `daily_dose`.
    amount, daily_dose : column, optional
        The amount bought, and the amount taken in a day. Any two of these and `days` will do.
    grace : float or timedelta
        Days for which use goes on after the supply runs out, whether or not more is bought.
    carry_over : bool
        Whether a purchase waits until the earlier stock is used up. If not, it replaces that
        stock. Purchases made at one time always follow each other, the highest dose first.
    id : column
        The person.
    bridge : float or timedelta
        Gaps of up to this many days, after `grace`, count as use if another purchase ends them.
        This looks ahead: only survivors can end a gap, so it favours the drug.
    time_unit : "years" or "days", optional
        The unit of `at`, if it holds numbers other than calendar years.
    date_format : str, optional
        The layout of text dates.

    Returns
    -------
    DataFrame
        The id, ``start``, ``end`` and ``intensity``: the daily dose, or 1 if only `days` is given.
        A person's periods do not overlap, and those that meet at one intensity are joined.

    Notes
    -----
    A supply starts at max(its purchase, the end of the supply before it), and lasts
    days = amount / daily_dose. Without `bridge`, use at any time depends only on the purchases up
    to that time. The days of `grace` keep the dose, so they add to a total.

    References
    ----------
    Suissa S (2008). Immortal time bias in pharmacoepidemiology. American Journal of Epidemiology
        167:492-499.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> bought = pd.DataFrame({"lex_id": 1, "day": [0, 20, 100], "supply": 30})
    >>> lexis.episodes(bought, at="day", days="supply", grace=7, time_unit="days")
       lex_id  start    end  intensity
    0       1    0.0   67.0        1.0
    1       1  100.0  137.0        1.0
    """
    grace, bridge = _read_days("grace", grace), _read_days("bridge", bridge)
    if not isinstance(carry_over, bool | np.bool_):
        raise LexisError(f"carry_over must be True or False, not {carry_over!r}.")
    table, id_ref = wrap(purchases).in_memory("episodes").bind(id, "id")
    table, at_ref = table.bind(at, "at=", literal=True)
    ids, name = table.series(id_ref.column), id_ref.name or "lex_id"
    if name in _OUTPUTS:
        raise LexisError(f"id names {name!r}, which is also a column of the result. Rename it.")
    warn_of_rounded_ids(Tally.of(table.rounded_ids(id_ref.column), ids), id_ref)
    reader = settle_times(table, [[at_ref]], date_format)
    time = reader.read(table, at_ref)
    refuse_rows(ids.isna().to_numpy(), ids, f"{id_ref.label} is missing")
    refuse_rows(~np.isfinite(time), ids, f"{at_ref.label} is missing or infinite")
    in_years = reader.is_date(at_ref) or at_ref.column in reader.intervals
    day = _length_of_day(time, in_years, time_unit, at_ref)
    supply, dose = _read_supply(table, ids, days, amount, daily_dose)

    person = pd.factorize(ids, sort=True)[0]
    rows = np.lexsort((-dose, time, person))
    rows = rows[supply[rows] > 0]
    start, end = _supplies(person[rows], time[rows], supply[rows] * day, carry_over)
    used = end - start > TOLERANCE
    rows, start, end = rows[used], start[used], end[used] + grace * day

    following = _following(start, person[rows])
    meets = following - end <= bridge * day + TOLERANCE
    end = np.where(meets, following, end)
    closes = ~meets | (dose[rows] != np.roll(dose[rows], -1))
    opens = np.roll(closes, 1)
    columns = dict(zip(_OUTPUTS, (start[opens], end[closes], dose[rows[opens]]), strict=True))
    edit = Edit(rows[opens], {name: id_ref, **columns}, [name, *_OUTPUTS])
    return cast(TableT, table.apply(edit).native)


def _length_of_day(time: np.ndarray, dated: bool, unit: str | None, ref: Ref) -> float:
    if unit is not None:
        check_choice("time_unit", unit, ("years", "days"))
        if dated and unit == "days":
            raise LexisError(
                f"{ref.label} holds dates or timedeltas, which become years. Leave out time_unit= "
                "or, for periods in days, give numbers, as .dt.days does."
            )
    elif not dated and not ((time >= _CALENDAR[0]) & (time <= _CALENDAR[1])).all():
        raise LexisError(
            f"{ref.label} holds numbers such as {listed(time[:3])}, and supplies are in days. Say "
            "what those numbers count, with time_unit='years' or time_unit='days'."
        )
    return 1.0 if unit == "days" else 1 / DAYS_PER_YEAR


def _read_supply(
    table: Frame, ids: pd.Series, days: Any, amount: Any, daily_dose: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The days that each purchase lasts, and its daily dose."""
    arguments = {"days": days, "amount": amount, "daily_dose": daily_dose}
    given = {}
    for role in (role for role, value in arguments.items() if value is not None):
        frame, ref = table.bind(arguments[role], f"{role}=")
        if role == "days" and (lengths := frame.series(ref.column)).dtype.kind == "m":
            frame, ref = table.bind(lengths.dt.total_seconds().to_numpy(float) / 86400, "days=")
        given[role] = read_amounts(frame, ref, ids)
    if len(given) != 2 and list(given) != ["days"]:
        raise LexisError(
            "Say how long a purchase lasts, with days=, or with two of days=, amount= and "
            "daily_dose=."
        )
    empty = np.logical_or.reduce([values == 0 for values in given.values()])
    if "amount" in given:
        fault = f"{min(given.keys() - {'amount'})}= is 0, though something was bought,"
        refuse_rows(empty & (given["amount"] > 0), ids, fault, "Correct it, or remove those rows.")
    if tally := Tally.of(empty, values=ids):
        warn(
            f"Left out {counted(tally.rows, 'purchase')} of nothing (id "
            f"{listed(tally.values[:5])})."
        )
    with np.errstate(invalid="ignore"):
        supply = given["days"] if "days" in given else given["amount"] / given["daily_dose"]
        dose = given["amount"] / supply if "amount" in given else np.ones(len(table))
    return np.where(empty, 0.0, supply), given.get("daily_dose", dose)


def _supplies(
    person: np.ndarray, time: np.ndarray, length: np.ndarray, carry_over: bool
) -> tuple[np.ndarray, np.ndarray]:
    """When each of the sorted purchases starts and stops being used."""
    fresh = np.diff(person, prepend=-1) != 0
    if not carry_over:
        fresh |= np.diff(time, prepend=-np.inf) > TOLERANCE
    stock = np.cumsum(fresh) - 1
    # start[k] = max(time[k], start[k - 1] + length[k - 1]), unrolled into a running maximum.
    earlier = pd.Series(length).groupby(stock).cumsum().to_numpy() - length
    start = pd.Series(time - earlier).groupby(stock).cummax().to_numpy() + earlier
    start = np.where(start - time <= TOLERANCE, time, start)
    replaced = _following(time[fresh], person[fresh])[stock]
    return start, np.minimum(start + length, replaced)


def _following(times: np.ndarray, person: np.ndarray) -> np.ndarray:
    """The same person's next time; infinity after the last."""
    return np.where(np.diff(person, append=-1) == 0, np.roll(times, -1), np.inf)


def _read_days(argument: str, value: float | timedelta) -> float:
    if isinstance(value, timedelta | np.timedelta64):
        return check_length(argument, pd.Timedelta(value) / pd.Timedelta(days=1))
    days = check_length(argument, value, "days")
    if 0 < days < 1:
        warn(
            f"{argument}={days:g} is less than a day: it counts days, whatever the unit of the "
            "times. If you meant years, multiply it by 365.25."
        )
    return days
