"""The source tree against docs/architecture.md."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
HEADERS = ROOT / "cpp/include/rowspan"
PACKAGE = ROOT / "python/rowspan"
UMBRELLA = HEADERS / "rowspan.hpp"
MOST_FILES = 12  # in a folder


def included_by(header):
    names = re.findall(r'#include ["<]rowspan/(.*)[">]', header.read_text("utf-8"))
    return [HEADERS / name for name in names]


def imported_by(module):
    """The package's own modules, also those that a function imports."""
    for node in ast.walk(ast.parse(module.read_text("utf-8"))):
        if not isinstance(node, ast.ImportFrom):
            continue
        parts = (node.module or "").split(".")
        if node.level == 0 and parts[0] != "rowspan":
            continue
        source = (module.parents[node.level - 1] if node.level else PACKAGE.parent).joinpath(*parts)
        for name in node.names:
            candidates = source / f"{name.name}.py", source.with_suffix(".py")
            yield from [path for path in candidates if path.exists()][:1]


# Old include paths, which only forward to the whole library.
FORWARDERS = [header for header in HEADERS.rglob("*.hpp") if included_by(header) == [UMBRELLA]]
INCLUDES = [
    (header, target)
    for header in HEADERS.glob("*/**/*.hpp")
    if header not in FORWARDERS
    for target in included_by(header)
]
IMPORTS = [(module, target) for module in PACKAGE.rglob("*.py") for target in imported_by(module)]
LANGUAGES = pytest.mark.parametrize(
    ("root", "uses"), [(HEADERS, INCLUDES), (PACKAGE, IMPORTS)], ids=["C++", "Python"]
)


def documented_depths(root):
    """Each folder's row in the table of layers, from the top."""
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    table = page.partition(f"| in `{root.relative_to(ROOT).as_posix()}` |")[2].partition("\n\n")[0]
    return {
        folder: depth
        for depth, row in enumerate(table.splitlines()[2:])
        for folder in re.findall(r"`(\w+)`", row.split("|")[1])
    }


@LANGUAGES
def test_a_folder_uses_only_the_layers_below_it(root, uses):
    depths = documented_depths(root)
    assert set(depths) == {path.parent.name for path in root.glob("*/*.[hp]*[py]")}
    for source, target in uses:
        assert target.exists()
        assert target not in FORWARDERS
        upper, lower = (path.relative_to(root).parts[0] for path in (source, target))
        if upper in depths:
            assert upper == lower or depths[upper] < depths[lower], f"{source} uses {target}"


@LANGUAGES
@pytest.mark.parametrize("unit", [Path, lambda path: path.parent], ids=["file", "folder"])
def test_nothing_depends_on_itself(root, uses, unit):
    graph = defaultdict(set)
    for source, target in uses:
        if unit(source) != unit(target):
            graph[unit(source)].add(unit(target))
    assert len(graph) >= 10
    TopologicalSorter(graph).prepare()  # raises CycleError


def test_folders_are_small():
    sizes = Counter(path.parent for path in [*HEADERS.rglob("*.hpp"), *PACKAGE.rglob("*.py")])
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}


def test_no_header_takes_eigens_approximate_square_root():
    marks = re.compile(r"\.(cwiseSqrt|sqrt|rsqrt)\(\)")
    assert [path for path in HEADERS.rglob("*.hpp") if marks.search(path.read_text("utf-8"))] == []


def test_only_the_system_layer_knows_the_operating_system():
    marks = re.compile(r"_WIN32|__APPLE__|__linux__|<(windows|unistd|pthread|cpuid|sys/\w+)\.h>")
    users = {
        path.parent for path in HEADERS.rglob("*.hpp") if marks.search(path.read_text("utf-8"))
    }
    assert users == {HEADERS / "system"}


def test_thread_local_objects_are_safe_on_mingw():
    """There the destructor of a bare one runs on freed memory."""
    trivial = {"scope.hpp", "oversubscription.hpp"}
    bare = re.compile(r"^ *thread_local (?!PerThread<)", re.MULTILINE)
    users = {path.name for path in HEADERS.rglob("*.hpp") if bare.search(path.read_text("utf-8"))}
    assert users == trivial


def test_no_name_is_a_macro_of_windows():
    for header in HEADERS.rglob("*.hpp"):
        code = re.sub(r'"[^"\n]*"|//.*', "", header.read_text("utf-8"))
        assert not re.findall(r"\b(near|far|pascal|cdecl|IN|OUT|ERROR)\b", code), header
