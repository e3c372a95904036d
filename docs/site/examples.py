"""Run the `python` blocks of a page, and put what each prints and draws below it."""

import ast
import contextlib
import io
import re
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

# A block, and the `text` block after it if the page itself shows the output.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(\s*^```text\n.*?^```\n)?", re.S | re.M)
PIXELS_PER_INCH = 160
TO_STRING = pd.DataFrame.to_string


class Html(str):
    """Markup, among the plain text that a block prints."""


class TableText(str):
    """What `DataFrame.to_string` gave, with the frame."""

    frame: pd.DataFrame


@dataclass
class Output:
    parts: list[str] = field(default_factory=list)
    figures: list[str] = field(default_factory=list)

    def print(self, *values: Any, **options: Any) -> None:
        """As `print`, but a table by itself becomes HTML."""
        if len(values) == 1 and (markup := as_html(values[0])):
            self.parts.append(markup)
            return
        print(*values, **options, file=(text := io.StringIO()))
        follows = self.parts and not isinstance(self.parts[-1], Html)
        self.parts.append((self.parts.pop() if follows else "") + text.getvalue())


def to_string(frame: pd.DataFrame, *arguments: Any, **options: Any) -> str:
    text = TableText(TO_STRING(frame, *arguments, **options))
    text.frame = frame
    return text


def is_report(value: Any) -> bool:
    return type(value).__module__.startswith("lexis.") and hasattr(value, "_repr_html_")


def as_html(value: Any) -> Html | None:
    """A report, or a frame or Series of pandas or polars, without its row numbers."""
    if is_report(value):
        return Html(f'<div class="report">{value._repr_html_()}</div>')
    if isinstance(value, TableText):
        value = value.frame
    elif type(value).__module__.startswith("polars."):
        value = value.to_pandas()
    if isinstance(value, pd.Series):
        value = value.to_frame(value.name or "")
    if not isinstance(value, pd.DataFrame):
        return None
    if any(value.index.names) or value.index.dtype.kind != "i":
        value = value.reset_index(names=[name or " " for name in value.index.names])
    return Html(f'<div class="output">{value.to_html(index=False, border=0, na_rep="")}</div>')


def as_markdown(script: str) -> str:
    """A script in `# %%` cells as a page."""
    _, *cells = re.split(r"^# %%(.*)\n", script, flags=re.M)
    parts = []
    for kind, cell in zip(cells[::2], cells[1::2], strict=True):
        if "[markdown]" in kind:
            parts.append(re.sub(r"^# ?", "", cell, flags=re.M).strip())
        elif cell.strip() != "plt.show()":
            parts.append(f"```python\n{cell.strip()}\n```")
    return "\n\n".join(parts) + "\n"


def run_block(code: str, name: str, namespace: dict[str, Any]) -> Output:
    """As in a notebook, a report on the last line shows itself."""
    module, output = ast.parse(code, name), Output()
    last = module.body.pop() if isinstance(module.body[-1], ast.Expr) else None
    namespace["print"] = output.print
    exec(compile(module, name, "exec"), namespace)
    value = last and eval(compile(ast.Expression(last.value), name, "eval"), namespace)
    if is_report(value):
        output.print(value)
    return output


def adds_to_page(example: re.Match[str]) -> bool:
    """Whether a block may draw, or show what the page does not hold."""
    return bool(re.search(r"plot|report\(" if example[2] else r"plot|report\(|print", example[1]))


def run(text: str, page: Path) -> list[Output]:
    """Run the blocks in order, in an empty folder, and save their figures beside `page`.

    A figure belongs to the last block that changed it, so that no half-drawn one is shown.
    """
    outputs: list[Output] = []
    last_change: dict[Figure, Output] = {}
    namespace = {"__name__": "__main__"}
    plt.switch_backend("agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="error"),
        mock.patch.object(plt, "show"),
        mock.patch.object(pd.DataFrame, "to_string", to_string),
        plt.rc_context({"figure.max_open_warning": 0}),
    ):
        for example in EXAMPLE.finditer(text):
            outputs.append(run_block(example[1], page.name, namespace))
            for figure in map(plt.figure, plt.get_fignums()):
                if figure.stale or figure not in last_change:
                    last_change[figure] = outputs[-1]
                    figure.stale = False
        for number, (figure, output) in enumerate(last_change.items(), 1):
            output.figures.append(f"{page.stem}-{number}.png")
            figure.savefig(page.with_name(output.figures[-1]), dpi=PIXELS_PER_INCH)
        plt.close("all")
    return outputs


def plot_calls(code: str) -> list[str]:
    """The calls that draw, shortened as in `plot.rates("age")` or `fit.plot("survival")`."""
    found = []
    for call in (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)):
        names = re.sub(r"\(.*\)|\[.*?\]", "", ast.unparse(call.func)).split(".")[-2:]
        if any(name.startswith("plot") for name in names):
            words = [f'"{own.value}"' for own in call.args if isinstance(own, ast.Constant)]
            found.append((call.lineno, f"`{'.'.join(names)}({', '.join(words)})`"))
    return [*dict.fromkeys(text for _, text in sorted(found))]


def illustrate(text: str, page: Path) -> tuple[str, list[tuple[str, str]]]:
    """The page with its output, and the file and the caption of each figure.

    A page that holds all its own output is not run: the tests check that output.
    """
    if not any(map(adds_to_page, EXAMPLE.finditer(text))):
        return text, []
    outputs = iter(run(text, page))
    figures = []

    def with_output(example: re.Match[str]) -> str:
        output, parts = next(outputs), [example[0]]
        if output.parts and all(part.startswith('<div class="report">') for part in output.parts):
            parts = [example[0].removesuffix(example[2] or "")]
        elif example[2]:
            output.parts.clear()
        for part in output.parts:
            kind, body = "{raw} html" if isinstance(part, Html) else "text", part.strip("\n")
            parts.append(f"````{kind}\n{body}\n````\n")
        prose = EXAMPLE.sub("", text[: example.start()])
        heading = ["", *re.findall(r"^##+ (.*)", prose, flags=re.M)][-1]
        calls = plot_calls(example[1])
        apart = len(calls) == len(output.figures)
        for at, file in enumerate(output.figures):
            figures.append((file, heading, calls[at] if apart else ", ".join(calls)))
            parts.append(f"({Path(file).stem})=\n![What the code above draws]({file})\n")
        return "\n".join(parts)

    text = EXAMPLE.sub(with_output, text)
    # A figure without a heading to itself goes by the calls that draw it.
    shared = Counter(["", *(heading for _, heading, _ in figures)])
    return text, [(file, calls if shared[own] > 1 else own) for file, own, calls in figures]
