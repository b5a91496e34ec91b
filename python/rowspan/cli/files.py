"""`rowspan info` and `rowspan convert`."""

import zipfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import rowspan

from .._runtime.atomic import replacing
from ..io.files.limits import require_space
from ..io.files.paths import STANDARD_INPUT, expanded
from ..io.files.recognise import format_of
from ..io.sources.mapped import write_blocks
from ..io.sources.variables import AmbiguousDatasetError
from . import outputs, report
from .inputs import files_of, open_source


def _describe(source: rowspan.Source) -> dict[str, Any]:
    facts = {"shape": list(source.shape), "dtype": str(source.dtype), "sparse": source.sparse}
    return facts | report.table_facts(source)


def _is_result(path: Path) -> bool:
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with zipfile.ZipFile(path) as archive:
        return {"format_version.npy", "kind.npy"} <= set(archive.namelist())


def _counts(source: rowspan.Source) -> dict[str, int]:
    """The numbers of stored values, if the source is sparse, and of missing ones, if any."""
    entries = missing = 0
    for block in source.blocks():
        values = block.data if source.sparse else block
        entries, missing = entries + values.size, missing + int(np.isnan(values).sum())
    return ({"nnz": entries} if source.sparse else {}) | ({"missing": missing} if missing else {})


def _facts_of_file(arguments: Namespace) -> dict[str, Any]:
    names = files_of(arguments)
    # Windows' shells leave patterns to the program.
    path, *others = map(Path, names) if STANDARD_INPUT in names else expanded(names)
    if not others and arguments.dataset is None and _is_result(path):
        return report.model_facts(rowspan.load(path))
    single = not others and (path.is_file() or path.is_dir())
    try:
        source = open_source(arguments, missing="nan")
    except AmbiguousDatasetError as unclear:
        matrices = [str(variable) for variable in unclear.variables if variable.readable]
        rest = [str(variable) for variable in unclear.variables if not variable.readable]
        return {"matrices": matrices} | ({"other_variables": rest} if rest else {})
    with source:
        facts = _describe(source)
        if single:
            facts["format"] = format_of(path, arguments.encoding)
        if source._description.matrices:
            facts["matrices"] = list(source._description.matrices)
        return facts | _counts(source)


def info(arguments: Namespace) -> None:
    report.show(_facts_of_file(arguments), arguments.json)


def convert(arguments: Namespace) -> None:
    if (arguments.target is None) == (arguments.output is None):
        raise ValueError("give one output: a .npy file, or a folder for CSR arrays")
    target = Path(arguments.target or arguments.output)
    outputs.require_safe_target(files_of(arguments), target)
    sparse = target.suffix.lower() != ".npy"
    if sparse and target.suffix.lower() not in ("", ".csr"):
        raise ValueError(f"{target}: the output must end in .npy, or be a folder such as name.csr")
    if sparse and target.exists():
        raise ValueError(f"{target} exists; a folder of CSR arrays needs a new name")
    with open_source(arguments) as source, replacing(target) as temporary:
        rows, cols = source.shape
        if not sparse:
            size = float(rows) * cols * source.dtype.itemsize
            require_space(
                temporary.parent, size, f"{target} would be a dense {rows} x {cols} array"
            )
        write_blocks(temporary, source.blocks(), cols, source.dtype, sparse)
        facts = _describe(source) | {"sparse": sparse, "output": str(target)}
    report.show(facts, arguments.json)
