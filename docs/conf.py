"""The site's settings. `make docs` builds it from a copy of the sources; README.md is the index."""

import re
import subprocess
from pathlib import Path

import rowspan

HERE = Path(__file__).parent

project, release = "rowspan", rowspan.__version__
extensions = [
    "breathe",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["docs/gallery/*", "docs/templates/*"]
html_theme, html_title, html_show_copyright = "furo", f"rowspan {release}", False
myst_heading_anchors, smartquotes = 3, False

templates_path = [str(HERE / "templates")]
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give each type in words
numpydoc_show_class_members = False
# Some file systems cannot tell `kmeans` from `KMeans`.
autosummary_filename_map = {
    f"rowspan.{name}": f"rowspan.{name}-class" for name in rowspan.__all__ if name[0].isupper()
}

sphinx_gallery_conf = {
    "examples_dirs": "docs/gallery",
    "gallery_dirs": "docs/examples",
    "filename_pattern": ".",
    "download_all_examples": False,
    "notebook_extensions": set(),
    "capture_repr": (),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "within_subsection_order": "FileNameSortKey",
}

breathe_projects, breathe_default_project = {"rowspan": HERE / "xml"}, "rowspan"
subprocess.run(["doxygen"], cwd=HERE, check=True)

CONTENTS = {
    "Start": "walkthrough examples/index choosing estimators switching",
    "Methods": "svd tables analysis selection landmarks sketches kmeans reduction indexes flats",
    "Data": "formats dask",
    "Reference": "api reference cli cpp cpp_reference",
    "Project": "benchmarks architecture ../third_party/NOTICES",
}


def adapt_page(app, name, source):
    """The pages' links are written for the repository, where the examples are plain scripts."""
    text = source[0].replace("](../README.md", "](../index.md")
    text = re.sub(r"(]\((?:docs/)?)gallery/(\w+)\.py\)", r"\1examples/\2.rst)", text)
    text = text.replace("](docs/gallery)", "](docs/examples/index.rst)")
    for caption, pages in CONTENTS.items() if name == "index" else ():
        entries = "\n".join(f"docs/{page}" for page in pages.split())
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"
    source[0] = text


def setup(app):
    app.connect("source-read", adapt_page)
