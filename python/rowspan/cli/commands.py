"""Runs one command."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rowspan

from ..io.atomic import replacing, require_space
from ..io.formats import format_of
from ..io.mapped import write_blocks
from ..io.request import Request, import_extra
from . import outputs, report

# For each command: its function, and the flags that are its keyword arguments.
_JOBS = {
    "svd": ("svd", "k eps center method rounds max_passes"),
    "select": ("select_rows", "size method p rounds tol"),
    "sketch": ("sketch", "k eps size method"),
    "subspace": ("fit_subspace", "k p affine"),
    "kmeans": ("kmeans", "n_clusters sketch n_init"),
    "cluster": ("projective_clustering", "n_clusters dim affine p n_init"),
    "certify": ("projective_ptas", "n_clusters dim affine eps max_seconds"),
    "coreset": ("coreset", "n_clusters dim eps size affine"),
}


def _columns(arguments: Namespace) -> list[str] | None:
    return arguments.columns and [name.strip() for name in arguments.columns.split(",")]


def _open(arguments: Namespace) -> rowspan.Source:
    return rowspan.open(
        arguments.file,
        dataset=arguments.dataset,
        dtype=arguments.dtype,
        columns=_columns(arguments),
        header=arguments.header,
        delimiter=arguments.delimiter and arguments.delimiter.replace(r"\t", "\t"),
        decimal=arguments.decimal,
        encoding=arguments.encoding,
    )


@contextmanager
def _on_cluster(arguments: Namespace) -> Iterator[Any]:
    from ..io.hierarchies import zarr_on_dask
    from ..io.parquet import parquet_on_dask

    request = Request(Path(arguments.file), arguments.dataset, arguments.dtype, _columns(arguments))
    reader = {"zarr": zarr_on_dask, "parquet": parquet_on_dask}.get(format_of(request.path))
    if reader is None:
        raise ValueError("--scheduler needs a Zarr or Parquet input that the workers can read")
    rows = reader(request)
    with import_extra("distributed", "dask").Client(arguments.scheduler, timeout=10):
        yield rows.astype(arguments.dtype) if arguments.dtype else rows


def _call(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    command = arguments.command
    if command == "cluster" and arguments.certify:
        if arguments.p not in (None, 2):
            raise ValueError("--certify applies only to -p 2")
        command, arguments.eps = "certify", 0.25 if arguments.eps is None else arguments.eps
    elif command == "cluster" and (arguments.eps, arguments.max_seconds) != (None, None):
        raise ValueError("--eps and --max-seconds apply only with --certify")
    name, flags = _JOBS[command]
    if command == "select":
        if arguments.columns == "":
            arguments.axis, arguments.columns = "columns", None
        name = f"select_{arguments.axis}"
    options = {
        flag: value for flag in flags.split() if (value := getattr(arguments, flag)) is not None
    }
    options |= {"random_state": arguments.seed, "n_threads": arguments.threads}
    return getattr(rowspan, name), options | {"progress": sys.stderr.isatty()}


def _run_job(arguments: Namespace) -> None:
    function, options = _call(arguments)
    outputs.check_targets(arguments.file, arguments.output, arguments.plot)
    with _on_cluster(arguments) if arguments.scheduler else _open(arguments) as X:
        start = time.perf_counter()
        result = function(X, **options)
        facts = report.facts_of(result, X, arguments) | {"seconds": time.perf_counter() - start}
        if arguments.output:
            outputs.write(result, Path(arguments.output), X, arguments)
        if arguments.plot:
            from . import plots

            plots.draw(result, X, Path(arguments.plot))
    report.show(facts, arguments.json)


def _describe(source: rowspan.Source) -> dict[str, Any]:
    facts = {"shape": list(source.shape), "dtype": str(source.dtype), "sparse": source.sparse}
    return facts | report.table_facts(source)


def _info(arguments: Namespace) -> None:
    with _open(arguments) as source:
        facts = _describe(source) | {"format": format_of(Path(arguments.file), arguments.encoding)}
        if source.sparse:
            facts["nnz"] = sum(int(block.nnz) for block in source.blocks())
    report.show(facts, arguments.json)


def _convert(arguments: Namespace) -> None:
    if (arguments.target is None) == (arguments.output is None):
        raise ValueError("give one output: a .npy file, or a folder for CSR arrays")
    target = Path(arguments.target or arguments.output)
    outputs.require_apart(arguments.file, target)
    sparse = target.suffix.lower() != ".npy"
    if sparse and target.suffix.lower() not in ("", ".csr"):
        raise ValueError(f"{target}: the output must end in .npy, or be a folder such as name.csr")
    if sparse and target.exists():
        raise ValueError(f"{target} exists; a folder of CSR arrays replaces nothing")
    with _open(arguments) as source, replacing(target) as temporary:
        rows, cols = source.shape
        if not sparse:
            size = float(rows) * cols * source.dtype.itemsize
            require_space(
                temporary.parent, size, f"{target} would be a dense {rows} x {cols} array"
            )
        write_blocks(temporary, source.blocks(), cols, source.dtype, sparse)
        facts = _describe(source) | {"sparse": sparse, "output": str(target)}
    report.show(facts, arguments.json)


def run(arguments: Namespace) -> None:
    if arguments.command == "demo":
        from .demo import demo

        demo()
    else:
        {"info": _info, "convert": _convert}.get(arguments.command, _run_job)(arguments)
