"""Build the manual as a site in build/site. A warning, from an example or from Sphinx, is an error.

The pages are plain Markdown that knows nothing of Sphinx. They are copied to build/pages, in the
layout of the repository and with the output of their examples, and Sphinx reads them there.
"""

import re
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import examples
import reference

from lexis.core.errors import require

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGES, SITE = ROOT / "build" / "pages", ROOT / "build" / "site"

# The sidebar, as names in docs/. Sphinx warns of a page that is left out.
CONTENTS = {
    "Start": "questions ../gallery from-r-and-stata",
    "Tutorials": "../tutorials/*",
    "Follow-up": "frame follow-up exposure files large-data",
    "Rates and curves": "rates trends curves net-survival",
    "Models": "choosing poisson cox smooths parametric prediction",
    "Several events": "competing-risks recurrent multistate",
    "Results": "reports plots",
    "Reference": "api methods validation performance ../data/README architecture",
}


def page_of(source: Path) -> Path:
    """Where a file of the repository stands among the pages."""
    name = "index.md" if source == ROOT / "README.md" else source.relative_to(ROOT)
    return (PAGES / name).with_suffix(".md")


def relink(text: str, source: Path, sources: list[Path]) -> str:
    """Point links at pages. Other files are copied, to be shown or downloaded."""

    def target(link: re.Match[str]) -> str:
        file = (source.parent / link[0]).resolve()
        if file in sources:
            return "/" + page_of(file).relative_to(PAGES).as_posix()
        if file.is_file():
            copy = PAGES / file.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, copy)
        return link[0]

    return re.sub(r"(?<=\]\()(?!https?:)[\w./-]+(?=[)#])", target, text)


def write_page(source: Path, sources: list[Path]) -> str:
    """Write one page, and return its part of the gallery."""
    page, text, start = page_of(source), source.read_text("utf-8"), time.process_time()
    page.parent.mkdir(parents=True, exist_ok=True)
    if source.suffix == ".py":
        shutil.copy(source, page.parent)
        text = examples.as_markdown(text)
    text, figures = examples.illustrate(relink(text, source, sources), page)
    if source.suffix == ".py":
        text += f"\nRun it yourself: {{download}}`{source.name}`.\n"
    page.write_text(text, "utf-8")
    print(f"{time.process_time() - start:5.1f} s", source.relative_to(ROOT), flush=True)

    title = text.partition("\n")[0].removeprefix("# ")
    folder = page.parent.relative_to(PAGES).as_posix()
    cards = "".join(
        f"- [![]({folder}/{file}){caption}](#{Path(file).stem})\n" for file, caption in figures
    )
    return cards and f"## {title}\n\n````{{container}} gallery\n{cards}````\n"


def append_contents(page: Path, names: list[str], *options: str) -> None:
    with page.open("a", encoding="utf-8") as file:
        print("\n```{toctree}", *options, "", *names, "```", sep="\n", file=file)


def write_pages() -> None:
    plots = ROOT / "docs" / "plots.md"
    sources = [*sorted(ROOT.glob("tutorials/*.py")), *sorted(ROOT.glob("docs/*.md"))]
    sources += [ROOT / "README.md", ROOT / "data" / "README.md"]
    sources.sort(key=lambda source: source != plots)  # it leads the gallery
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        gallery = list(pool.map(write_page, sources, [sources] * len(sources)))
    introduction = "# Gallery\n\nEach picture leads to the code that draws it.\n"
    (PAGES / "gallery.md").write_text("\n".join([introduction, *gallery]), "utf-8")

    api = reference.pages()
    (PAGES / "docs" / "api").mkdir()
    for name, text in api.items():
        (PAGES / "docs" / "api" / f"{name}.rst").write_text(text, "utf-8")
    append_contents(PAGES / "docs" / "api.md", [f"api/{name}" for name in api], ":titlesonly:")
    for caption, names in CONTENTS.items():
        entries = [f"docs/{name}".removeprefix("docs/../") for name in names.split()]
        append_contents(PAGES / "index.md", entries, ":hidden:", ":glob:", f":caption: {caption}")


def main() -> int:
    for module in ("myst_parser", "furo", "latex2mathml"):
        require(module, "docs", "Building the manual")
    from sphinx.cmd.build import build_main

    for folder in (PAGES, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    write_pages()
    options = ["-W", "-q", "-j", 2, "-c", HERE, "-d", PAGES / ".doctrees", PAGES, SITE]
    failed = build_main([str(option) for option in options])
    if not failed:
        print("Open", (SITE / "index.html").as_uri())
    return failed


if __name__ == "__main__":
    sys.exit(main())
