"""The user's variables that a formula may name.

Python gives an inner function only those variables around it that its code names, and a formula is
text. So the functions around the caller are looked for among those that are running.
"""

from __future__ import annotations

import inspect
import os
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from types import CodeType, FrameType
from typing import Any

from lexis.core.errors import warn

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def calling_scope() -> Mapping[str, Any]:
    """The variables of the nearest caller outside lexis, and of the functions around it."""
    callers = _stack(inspect.currentframe())
    frame = next((f for f in callers if not f.f_code.co_filename.startswith(_PACKAGE)), None)
    if frame is None:
        return {}
    scopes = [dict(frame.f_locals)]
    while outer := _around(frame):
        scopes.append(dict((frame := outer).f_locals))
    return ChainMap(*scopes, _Globals(frame))  # type: ignore[arg-type]


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _around(inner: FrameType) -> FrameType | None:
    """The call that made a function: the nearest in this thread, or the only one in others."""

    def makers(last: FrameType | None) -> list[FrameType]:
        return [f for f in _stack(last) if any(c is inner.f_code for c in f.f_code.co_consts)]

    if own := makers(inner.f_back):
        return own[0]
    if "<locals>" not in inner.f_code.co_qualname:
        return None
    others = [frame for last in sys._current_frames().values() for frame in makers(last)]
    return others[0] if len(others) == 1 else None


class _Globals(Mapping[str, Any]):
    """The globals of a frame. One that a function around it would have hidden is questioned."""

    def __init__(self, frame: FrameType) -> None:
        self.names, self.hidden = frame.f_globals, dict[str, str]()
        path, inner, _ = frame.f_code.co_qualname.partition(".<locals>")
        first, *attributes = path.split(".")
        outer = self.names.get(first) if inner else None
        for attribute in attributes:
            outer = getattr(outer, attribute, None)
        if isinstance(code := getattr(inspect.unwrap(outer), "__code__", None), CodeType):  # type: ignore[arg-type]
            self.hidden = dict.fromkeys([*code.co_varnames, *code.co_cellvars], path)

    def __getitem__(self, name: str) -> Any:
        value = self.names[name]
        if function := self.hidden.pop(name, None):
            warn(
                f"The formula takes {name} from the global variables, since that of {function}() "
                "is out of reach. For that one, put its value in the formula with an f-string."
            )
        return value

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)
