"""What holds for every page: its links lead somewhere, and the page that is generated is up to date."""

import re
import runpy

import pytest

import gpuhydro
from tests.support.manual import ROOT, text_of

DOCS = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *DOCS]


def anchors(page):
    prose = re.sub(r"(?s)```.*?```", "", text_of(page))
    return [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in re.findall(r"(?m)^#+ (.*)", prose)]


def links(page):
    """The file and the anchor of each."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_and_script_that_a_page_names_exists(page):
    for file, anchor in links(page):
        assert file.is_file()
        assert not anchor or anchor in anchors(file)
    named = re.findall(r"\b(?:experiments|configs|examples)/[\w./-]*\w", text_of(page))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    assert {page.resolve() for page in DOCS if page != index} <= {file for file, _ in links(index)}


def test_the_api_page_has_every_public_name_as_its_docstring_now_stands():
    page = text_of("docs/reference/api.md")
    assert page == runpy.run_path(ROOT / "docs/make_api.py")["page"](), "It is stale. Run: python docs/make_api.py"
    assert [name for name in gpuhydro.__all__ if f"### {name}\n" not in page] == ["__version__"]
