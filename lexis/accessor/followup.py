"""The verbs that make and reshape follow-up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from lexis.accessor.base import FrameT, Summaries, TableT
from lexis.core.sizes import SPLIT_ROWS
from lexis.core.types import Breaks, Column, Labels, States, Transition, Window
from lexis.followup.breaks import gather_breaks
from lexis.followup.columns import DURATION
from lexis.followup.cut import cut
from lexis.followup.define import define
from lexis.followup.epi import to_epi
from lexis.followup.recode import recode
from lexis.followup.restrict import restrict
from lexis.followup.split import split
from lexis.followup.stack import stack
from lexis.followup.validate import validate
from lexis.frames import wrap


class FollowUpVerbs(Summaries[FrameT, TableT]):
    def define(
        self,
        entry: Mapping[str, Column] | None = None,
        exit: Mapping[str, Column] | None = None,
        duration: Column | None = None,
        since: Mapping[str, Column] | None = None,
        status: Column | None = None,
        states: Labels | None = None,
        entry_status: Column | None = None,
        id: Column | None = None,
        zero_length: Literal["drop", "raise"] | float = "drop",
        date_format: str | None = None,
    ) -> FrameT:
        """Make a Lexis frame from a table of entry and exit times.

        Wherever a column is wanted, a column name, a number, a date, an array, a function of the
        frame or an expression (``pd.col``, ``pl.col``) will do. Dates become decimal years.

        Parameters
        ----------
        entry : mapping of timescale to column, optional
            The start of follow-up. Without it, the timescale of `exit` starts at 0.
        exit : mapping of timescale to column, optional
            The end of follow-up. One timescale is enough.
        duration : column, optional
            The length of follow-up, in place of `exit`.
        since : mapping of timescale to column, optional
            More timescales, each by its origin on the first one: ``{"age": "birth_date"}``.
        status : column, optional
            The state at exit. Without it, nobody changes state.
        states : list of labels, or mapping of status value to label, optional
            The first is the state at entry. Several values may share a label. Codes from 0 index
            a list. Only a boolean or 0/1 `status` may go without; its states are then "At risk"
            and "Event".
        entry_status : column or label, optional
            The state at entry, where it is not the first of `states`.
        id : column, optional
            The person. By default, rows are numbered from 1.
        zero_length : "drop", "raise" or float
            What to do where exit equals entry: drop the row with a warning, refuse it, or give
            it this duration.
        date_format : str, optional
            The layout of text dates, such as ``"%d/%m/%Y"``, where the dates leave it open.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> cohort = pd.DataFrame({"born": 1950.0, "start": [2000.5], "end": 2003.0, "dead": 1})
        >>> cohort.lexis.define(
        ...     entry={"per": "start"}, exit={"per": "end"}, since={"age": "born"},
        ...     status="dead", states={0: "Alive", 1: "Dead"},
        ... ).iloc[:, :7]
           lex_id     per   age  lex_dur lex_from lex_to lex_scales
        0       1  2000.5  50.5      2.5    Alive   Dead    per,age
        """
        times = (entry, exit, duration, since)
        labels = (status, states, entry_status, id)
        return define(wrap(self._frame), *times, *labels, zero_length, date_format).native

    def split(
        self,
        breaks: Mapping[str, Breaks] | None = None,
        *,
        max_rows: float = SPLIT_ROWS,
        **by_scale: Breaks,
    ) -> FrameT:
        """Split rows into bands, on all the named timescales in one pass.

        Adds ``<scale>_band``, the left end of each row's band among these breaks: ``-inf`` below
        the first, and missing where the clock has not started. Time outside the breaks is kept.
        Rows are intervals (start, end], so an event on a break belongs to the band it closes.

        Parameters
        ----------
        breaks, **by_scale
            For each timescale: numbers or dates, one value, ``lexis.every(width)``, or
            ``"events"`` for each time of a change of state.
        max_rows : int
            A larger result is refused. On lazy and Dask frames the limit holds for each batch.

        Notes
        -----
        Splitting changes no person-time and no event. Each piece keeps the row's state, and only
        the last takes its exit state, so the pieces' likelihoods multiply to that of the row.

        References
        ----------
        Plummer M, Carstensen B (2011). Lexis: an R class for epidemiological studies with long-term
            follow-up. Journal of Statistical Software 38(5):1-12.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.split(age=[55, 60])[["lex_id", "age", "lex_dur", "lex_to", "age_band"]]
           lex_id   age  lex_dur lex_to  age_band
        0       1  50.0      5.0   Well      -inf
        1       1  55.0      3.0   Dead      55.0
        2       2  58.0      2.0   Well      55.0
        3       2  60.0      4.0   Well      60.0
        """
        return split(self._cohort(), gather_breaks(breaks, by_scale), max_rows).native

    def restrict(self, limits: Mapping[str, Window] | None = None, **by_scale: Window) -> FrameT:
        """Crop follow-up to a window, as for period analysis.

        An event at the upper limit is inside the window, and one at the lower limit is not. Time
        before a named clock has started is outside.

        Parameters
        ----------
        limits, **by_scale
            For each timescale, a pair (low, high) of numbers, dates or columns. None, or a
            missing value in a column, is no limit.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.restrict(per=(2003, 2007))[["lex_id", "per", "lex_dur", "lex_to"]]
           lex_id     per  lex_dur lex_to
        0       1  2003.0      4.0   Well
        1       2  2004.0      3.0   Well
        """
        return restrict(self._cohort(), gather_breaks(limits, by_scale)).native

    def cut(
        self,
        at: Column,
        state: str,
        scale: str | None = None,
        new_scale: str | None = None,
        precursors: States | None = None,
        split_states: bool = False,
        date_format: str | None = None,
    ) -> FrameT:
        """Move each person to a new state at a given time.

        A cut before entry makes the person start in the new state. A cut exactly at a censored
        exit counts as a transition. Exactly at a death, the death stands, with a warning.

        Parameters
        ----------
        at : column
            The time of the change, the same in all of a person's rows. Missing means never.
        state : str
            The new state.
        scale : str, optional
            The timescale of `at`. Needed if the frame has several.
        new_scale : str, optional
            The name of a timescale that starts at the cut.
        precursors : states, optional
            After the cut, a move to one of these gives way to `state`, and any other move stands.
            By default, the states with follow-up time.
        split_states : bool
            Mark the other states when they come after the cut, as in "Dead(Ill)".
        date_format : str, optional
            The layout of text dates.

        Notes
        -----
        The time before the cut stays in the old state. That is what keeps a change of exposure
        during follow-up from causing immortal time bias.

        References
        ----------
        Carstensen B, Plummer M (2011). Using Lexis objects for multi-state models in R. Journal of
            Statistical Software 38(6):1-18.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> ill = fu.lexis.cut("ill", "Ill", scale="per", new_scale="tfi")
        >>> ill[["lex_id", "per", "tfi", "lex_dur", "lex_from", "lex_to"]]
           lex_id     per  tfi  lex_dur lex_from lex_to
        0       1  2000.0  NaN      6.0     Well    Ill
        1       1  2006.0  0.0      2.0      Ill   Dead
        2       2  2004.0  NaN      6.0     Well   Well
        """
        options = (new_scale, precursors, split_states, date_format)
        return cut(self._cohort(), at, state, scale, *options).native

    def recode(self, mapping: Mapping[Any, str]) -> FrameT:
        """Rename or merge states.

        Parameters
        ----------
        mapping : mapping of old label to new label
            States that it leaves out stay as they are. Those given one label become one state.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.recode({"Well": "Alive"}).lexis.states
        ['Alive', 'Dead']
        """
        return recode(self._cohort(), mapping).native

    def stack(self, transitions: Sequence[Transition] | None = None) -> FrameT:
        """Copy each row once for each transition that it risks, ordered by transition.

        Adds ``lex_transition`` and ``lex_event``. Split and cut before you stack.

        Parameters
        ----------
        transitions : list, optional
            Each as ``"A->B"`` or ``("A", "B")``. By default, all that occur, with a warning of any
            time in a state that nobody leaves.

        Notes
        -----
        A multistate likelihood is a product over the transitions, in each of which the other ways
        out count as censoring. So one model of the stacked rows fits them all, and can share
        effects between them. Person-time is repeated, and must not be summed over transitions.

        References
        ----------
        Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and
            multi-state models. Statistics in Medicine 26:2389-2430.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> stacked = fu.lexis.cut("ill", "Ill", scale="per").lexis.stack()
        >>> stacked[["lex_id", "lex_dur", "lex_transition", "lex_event"]]
           lex_id  lex_dur lex_transition  lex_event
        0       1      6.0      Well->Ill       True
        1       2      6.0      Well->Ill      False
        2       1      2.0      Ill->Dead       True
        """
        return stack(self._cohort(), transitions).native

    @property
    def scales(self) -> list[str]:
        """The names of the timescales."""
        return list(self._cohort().scales)

    @property
    def states(self) -> list[str]:
        """The labels of the states, in order."""
        return list(self._cohort().states)

    def exit(self, scale: str | None = None) -> Any:
        """The end of each row on a timescale, as a Series (an expression, on a LazyFrame).

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> fu.lexis.exit("age").tolist()
        [58.0, 64.0]
        """
        cohort = self._cohort()
        return cohort.source.column_sum(cohort.scale(scale), DURATION)

    def validate(self) -> TableT:
        """List the faults in persons' histories. The table is empty if there are none.

        In a matched cohort, a person's rows are compared within each ``lex_set``.

        Returns
        -------
        DataFrame
            ``lex_id``; ``problem``, one of "overlap", "gap", "state jump" (a row starts in another
            state than the one before it ended in), "timescale drift" (two timescales do not
            advance together), "missing age" and the like (a time is unknown), and on a timescale
            named as age "negative age" and "year as age"; ``row``, the position of the row, or the
            later of two; ``scale`` and ``at``, its start; and the ``size`` of the fault in time.

        Examples
        --------
        >>> import pandas as pd
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> pd.concat([fu, fu.tail(1)]).lexis.validate()
           lex_id  problem  row scale      at  size
        0       2  overlap    2   per  2004.0   6.0
        """
        return self._table(validate(self._cohort()))

    def to_epi(self) -> FrameT:
        """The frame with the column names of R's Epi. `lexis.from_epi` is the way back.

        Examples
        --------
        >>> import lexis
        >>> fu = lexis.datasets.two_persons()
        >>> list(fu.lexis.to_epi().columns[:6])
        ['lex.id', 'per', 'age', 'lex.dur', 'lex.Cst', 'lex.Xst']
        """
        return to_epi(self._cohort()).native
