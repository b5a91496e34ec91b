"""Runs one command."""

import sys
import time
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rowspan

from .._arguments.arrays import computed
from .._arguments.columns import column_labels
from .._inputs.blocks import blocks_of
from .._inputs.profiles import profiles_of
from .._runtime.atomic import replacing
from . import outputs, report, rows
from .apply import apply, mapped, mapping_of
from .files import convert, info
from .inputs import Table, files_of, open_table

_MAX_PROFILED_CLUSTERS = 100  # beyond this, the profiles are too long to read
_PROFILE_COLUMNS = 3
_CERTIFY_EPS = 0.25
# For each command: its function, and the flags that are its keyword arguments.
_JOBS = {
    "svd": ("svd", "k eps rtol center scale missing trim method rounds max_passes explained"),
    "select": ("select_rows", "size method p rounds tol center scale"),
    "farthest": ("farthest_rows", "size start radius metric"),
    "nystroem": ("nystroem", "size kernel gamma coef0 degree tol"),
    "sketch": ("sketch", "k eps size method"),
    "subspace": ("fit_subspace", "k p affine"),
    "kmeans": (
        "kmeans",
        "n_clusters metric scale missing sketch n_init max_iter tol max_size min_size",
    ),
    "codebooks": ("codebooks", "n_codebooks n_clusters max_iter tol"),
    "cluster": ("projective_clustering", "n_clusters dim affine p max_distance init n_init"),
    "certify": ("projective_ptas", "n_clusters dim affine eps max_seconds n_init"),
    "coreset": ("coreset", "n_clusters dim eps size affine"),
}


def _start_from(init: str) -> Any:
    """Reads --init: the name of a method, a file of saved flats, or a file of labels."""
    if not Path(init).is_file():
        return init
    if init.lower().endswith(".npz"):
        return rowspan.load(init)
    if init.lower().endswith(".npy"):
        return np.load(init)
    with rowspan.open(init, columns=[-1]) as source:
        labels = np.concatenate([block[:, 0] for block in source.blocks()])
    if (labels % 1).any():
        raise ValueError(f"{init}: labels must be whole numbers")
    return labels.astype(np.int64)


def _streamed_kmeans(X: Any, labelled: bool, **options: Any) -> rowspan.Flats:
    """Labels take a second pass, so they are found only for an output that holds them."""
    if options.pop("scale") or options.keys() & {"missing", "sketch", "max_size", "min_size"}:
        raise ValueError("--stream takes no --scale, --missing, --sketch, --min-size or --max-size")
    found = rowspan.StreamingKMeans(**options).update(X).result()
    if not labelled:
        return found
    return replace(found, labels=found.predict(X, n_threads=options["n_threads"]))


def _function_and_options(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    command = arguments.command
    if command == "cluster" and arguments.certify:
        if arguments.p not in (None, 2) or arguments.init or arguments.max_distance:
            raise ValueError(
                "--certify applies only to -p 2, and takes no --init or --max-distance"
            )
        command = "certify"
        arguments.eps = _CERTIFY_EPS if arguments.eps is None else arguments.eps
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
    if "init" in options:
        options["init"] = _start_from(options["init"])
    options |= {"n_threads": arguments.threads, "progress": sys.stderr.isatty()}
    if command != "farthest":  # it draws nothing
        options["random_state"] = arguments.seed
    if command == "svd" and isinstance(arguments.k, range):
        return rowspan.choose_rank, {"ks": options.pop("k"), "missing": None} | options
    if command == "kmeans" and isinstance(arguments.n_clusters, range):
        if arguments.stream:
            raise ValueError("--stream takes one number of clusters")
        return rowspan.choose_k, {"ks": options.pop("n_clusters")} | options
    if command == "kmeans" and arguments.stream:
        as_array = arguments.output and not arguments.output.lower().endswith(".npz")
        return _streamed_kmeans, options | {
            "labelled": arguments.labels or arguments.plot or as_array
        }
    return getattr(rowspan, name), options


def _outliers_of(result: Any, table: Table, arguments: Namespace) -> rowspan.Outliers | None:
    if arguments.command != "svd" or not (arguments.trim or arguments.outliers or arguments.plot):
        return None
    return result.outliers(table.rows, n_threads=arguments.threads)


def _write_outputs(
    result: Any, choice: Any, outliers: Any, table: Table, arguments: Namespace
) -> None:
    """No old output is replaced before all the new ones are written."""
    with ExitStack() as stack:

        def staged(name: str) -> Path:
            return stack.enter_context(replacing(name))

        if arguments.output:
            outputs.write(result, staged(arguments.output), table, arguments)
        if arguments.scores:
            header, function = mapping_of(result, arguments.threads)
            scores = mapped(function, blocks_of(table.rows))
            rows.write_rows(staged(arguments.scores), header, scores, *rows.names_in(table.source))
        if arguments.imputed:
            header = column_labels(result, result.components.shape[1])
            filled = mapped(
                partial(result.impute, n_threads=arguments.threads), blocks_of(table.rows)
            )
            rows.write_rows(staged(arguments.imputed), header, filled, *rows.names_in(table.source))
        if arguments.outliers:
            columns = [outliers.score_distances, outliers.orthogonal_distances, outliers.flagged]
            header, lines = (
                ["score_distance", "orthogonal_distance", "flagged"],
                [np.rec.fromarrays(columns)],
            )
            rows.write_rows(staged(arguments.outliers), header, lines, *rows.names_in(table.source))
        if arguments.loadings:
            names = column_labels(result, result.components.shape[1])
            header = mapping_of(result, None)[0]
            rows.write_rows(
                staged(arguments.loadings), header, [result.components.T], names, "column"
            )
        if arguments.coefficients:
            outputs.write_coefficients(result, staged(arguments.coefficients), table, arguments)
        if arguments.labels:
            labels = [computed(result.labels)]
            rows.write_rows(
                staged(arguments.labels), ["label"], labels, *rows.names_in(table.source)
            )
        if arguments.plot:
            from . import plots

            plots.draw(result, choice, outliers, table, arguments, staged(arguments.plot))


def _run_job(arguments: Namespace) -> None:
    function, options = _function_and_options(arguments)
    targets = [
        (arguments.output, (".npz", ".npy", ".csv")),
        (arguments.plot, (".png", ".svg", ".pdf")),
        (arguments.scores, rows.SUFFIXES),
        (arguments.labels, rows.SUFFIXES),
        (arguments.loadings, rows.SUFFIXES),
        (arguments.imputed, rows.SUFFIXES),
        (arguments.outliers, rows.SUFFIXES),
        (arguments.coefficients, rows.SUFFIXES),
    ]
    if arguments.color and not arguments.plot:
        raise ValueError("--color needs --plot")
    if arguments.imputed and not arguments.missing:
        raise ValueError("--imputed needs --missing")
    outputs.check_targets(files_of(arguments), targets)
    with open_table(arguments, model_imputes=bool(options.get("missing"))) as table:
        start = time.perf_counter()
        found = function(table.rows, **options)
        seconds = time.perf_counter() - start
        choice = found if isinstance(found, rowspan.KChoice | rowspan.RankChoice) else None
        result: Any = choice.best if choice else found
        if arguments.scheduler and table.source.column_names and hasattr(result, "column_names"):
            result = replace(result, column_names=np.array(table.source.column_names, str))
        facts = report.facts_of(result, table.source, arguments) | {"seconds": seconds}
        facts |= report.choice_facts(choice) if choice else {}
        labelled = arguments.command == "kmeans" and result.labels is not None
        if labelled and len(result.centers) <= _MAX_PROFILED_CLUSTERS:
            labels = computed(result.labels)
            facts["profiles"] = profiles_of(result, table.rows, labels, _PROFILE_COLUMNS)
        if arguments.command == "kmeans" and arguments.medoids:
            rows_chosen = result.medoids(
                table.rows, labels=computed(result.labels), n_threads=arguments.threads
            )
            facts |= report.medoid_facts(rows_chosen, table.source)
        outliers = _outliers_of(result, table, arguments)
        if outliers and (arguments.trim or arguments.outliers):
            facts |= report.outlier_facts(outliers, table.source)
        _write_outputs(result, choice, outliers, table, arguments)
    report.show(facts, arguments.json)


def run(arguments: Namespace) -> None:
    if arguments.command == "demo":
        from .demo import demo

        demo()
    else:
        others = {"info": info, "convert": convert, "apply": apply}
        others.get(arguments.command, _run_job)(arguments)
