"""The parts of the site's build that need no Sphinx. `.ci/run` builds the whole."""

import inspect
import re
import runpy
from types import SimpleNamespace

import pytest

import lexis
from tests.support import ROOT

examples, reference = (
    SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "site" / f"{name}.py")))
    for name in ("examples", "reference")
)


def block(code):
    return f"```python\n{code}\n```\n"


def test_cells_become_prose_and_blocks():
    script = "# %% [markdown]\n# # Title\n#\n# Text\n\n# %%\nx = 1  # one\n\n# %%\nplt.show()\n"
    assert examples.as_markdown(script) == "# Title\n\nText\n\n" + block("x = 1  # one")


def test_output_is_shown_once(tmp_path):
    page = "# Title\n" + block("x = 6\nprint(x * 7)") + "```text\n42\n```\n" + block("print(x * 9)")
    text, figures = examples.illustrate(page, tmp_path / "page.md")
    assert (text.count("42"), text.count("54"), figures) == (1, 1, [])


def test_printed_tables_become_html_among_the_text(tmp_path):
    code = "import pandas as pd\nt = pd.DataFrame({'x': ['<b>']})\nprint('a')\nprint(t)\n"
    text, _ = examples.illustrate(block(code + "print(t.to_string())"), tmp_path / "page.md")
    assert text.count("<td>&lt;b&gt;</td>") == 2
    assert text.index("text\na\n") < text.index("<table")


def test_a_page_that_holds_its_output_is_left_as_it_is(tmp_path):
    page = block("print(never_run)") + "```text\n42\n```\n"
    assert examples.illustrate(page, tmp_path / "page.md") == (page, [])


def test_figures_that_share_a_heading_go_by_their_calls():
    code = "fu.lexis.plot.rates('age', by='sex')\nfu.lexis.cox('x').plot('forest').set(title='A')"
    assert examples.plot_calls(code) == ['`plot.rates("age")`', '`cox.plot("forest")`']


def test_a_figure_follows_the_last_block_that_changes_it(tmp_path):
    start = block("import matplotlib.pyplot as plt\n_, ax = plt.subplots(figsize=(1, 1))")
    finish = block("# a comment\nax.plot([1, 2])")
    page = f"# Title\n{start}## Drawn\n{finish}## Later\n{block('plt.show()')}"
    text, figures = examples.illustrate(page, tmp_path / "page.md")
    assert figures == [("page-1.png", "Drawn")]
    assert text.index("ax.plot") < text.index("(page-1.png)") < text.index("## Later")
    assert (tmp_path / "page-1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore")
def test_a_warning_in_an_example_stops_the_build(tmp_path):
    with pytest.raises(UserWarning, match="odd"):
        examples.run(block("import warnings\nwarnings.warn('odd')"), tmp_path / "page.md")


def test_the_reference_has_every_public_call():
    listed = set(re.findall(r":: lexis\.([\w.]+)", "".join(reference.pages().values())))
    public = {name for name in lexis.__all__ if not inspect.ismodule(getattr(lexis, name))}
    assert public | {"datasets.load", "accessor.plots.Plots"} <= listed


@pytest.mark.parametrize("works", ["A (1).\n    Aa.\nB (2).", "A (1).\nAa.\n\nB (2)."])
def test_references_become_a_list(works):
    assert reference.citations(works) == "- A (1). Aa.\n- B (2)."


def test_the_signs_of_a_formula_are_not_markup():
    assert reference.escaped("S* of |x|, ``a * b`` and `from_`") == (
        r"S\* of \|x\|, ``a * b`` and `from_`"
    )


def test_the_calls_that_answer_the_questions_exist():
    page = (ROOT / "docs" / "questions.md").read_text("utf-8")
    owners = {"": [lexis.Lexis], "lexis.": [lexis], "fit.": [lexis.PoissonFit, lexis.FlexibleFit]}
    calls = re.findall(r"`(lexis\.|fit\.|)(\w+)[`(]", page)
    assert len(calls) > 25
    assert [c for c in calls if not any(hasattr(owner, c[1]) for owner in owners[c[0]])] == []
