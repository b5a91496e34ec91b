"""Runs the examples of the docs and the docstrings."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import rowspan

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    exec("\n".join(examples), {})


@pytest.mark.filterwarnings("ignore:::anndata", "ignore:::scanpy")
@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/gallery/*.py")), ids=lambda p: p.stem)
def test_each_example_of_the_gallery_draws_a_picture(script):
    plt.close("all")
    runpy.run_path(script)
    assert len(plt.get_fignums()) == 1
    plt.gcf().draw_without_rendering()
    plt.close("all")


@pytest.mark.filterwarnings("ignore:More than 20 figures")
def test_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [
        m.name
        for m in pkgutil.walk_packages(rowspan.__path__, "rowspan.")
        if "__main__" not in m.name
    ]
    modules = [importlib.import_module(name) for name in names if "._core_" not in name]
    results = [doctest.testmod(module) for module in modules]
    plt.close("all")
    assert sum(result.attempted for result in results) > 300
    assert not any(result.failed for result in results)


def test_the_reference_names_everything_public():
    page = (ROOT / "docs/reference.rst").read_text("utf-8")
    assert [name for name in rowspan.__all__ if not re.search(rf"\b{name}\b", page)] == []


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for path, anchor in re.findall(r"]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []
