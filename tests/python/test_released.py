"""Calls that a release accepted. Each line of the list has a name and its arguments."""

import importlib
import inspect
from operator import attrgetter
from pathlib import Path

import pytest

import rowspan
from reference import run_python
from rowspan._old_names import MOVED


def test_released_arguments_keep_their_names_and_order():
    broken = []
    for line in Path(__file__).with_name("released_signatures.txt").read_text().splitlines():
        (name, *positional), keywords = (part.split() for part in line.split("*"))
        now = inspect.signature(attrgetter(name)(rowspan)).parameters
        ordered = [p.name for p in now.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
        if ordered[: len(positional)] != positional or set(keywords) - set(now):
            broken.append(name)
    assert broken == []


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_keeps_its_old_name(old):
    names = vars(importlib.import_module(f"rowspan.{old}"))
    public = set(names) & set(rowspan.__all__)
    assert public or old in ("_dask", "_native", "io.files.atomic")
    assert all(names[name] is getattr(rowspan, name) for name in public)


def test_an_old_pickle_opens_before_anything_else_is_imported():
    run_python(
        r"import pickle; assert pickle.loads(b'crowspan._svd\nLowRank\n.') is rowspan.LowRank"
    )
