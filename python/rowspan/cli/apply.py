"""`rowspan apply`: the scores, labels, codes or sketch of new rows under a saved model."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

import rowspan

from .._arguments.arrays import rows_from
from .._arguments.column_rules import takes_gaps
from .._arguments.columns import Fitted
from . import outputs, report, rows
from .inputs import files_of, open_source


def mapping_of(model: Any, threads: int | None) -> tuple[list[str], Callable[[Any], Any]]:
    """The names of the outputs, and the function from a block of rows to them."""
    if isinstance(model, rowspan.Flats) and len(model.centers) == 1 and model.bases.size > 0:
        basis = model.bases[0]
        model = rowspan.LowRank(basis, np.zeros(len(basis)), model.centers[0], 0.0, 0.0)
    if isinstance(model, rowspan.Flats):
        return ["label"], partial(model.predict, n_threads=threads)
    if isinstance(model, rowspan.Codebooks):
        return report.code_names(model), partial(model.encode, n_threads=threads)
    if isinstance(model, rowspan.LowRank):
        header = [f"PC{t + 1}" for t in range(len(model.components))]
    elif isinstance(model, rowspan.Landmarks):
        header = [f"nystroem{t}" for t in range(len(model.indices))]
    elif isinstance(model, rowspan.Sketch):
        header = [f"x{t}" for t in range(model.size)]
        if model.columns is not None and model.column_names is not None:
            header = model.column_names[model.columns].tolist()
    else:
        raise ValueError(
            f"a {type(model).__name__} cannot transform new rows; apply takes the result of svd, "
            "subspace, sketch, nystroem, kmeans, codebooks or cluster"
        )
    return header, partial(model.transform, n_threads=threads)


def _nearest_of(model: Any, m: int, threads: int | None) -> tuple[list[str], Callable[[Any], Any]]:
    """As `mapping_of`, for --nearest. It gives record arrays, so that labels stay integers."""
    if not isinstance(model, rowspan.Flats):
        raise ValueError("--nearest applies only to a model of kmeans or cluster")
    if not 1 <= m <= len(model.centers):
        raise ValueError(f"--nearest must be from 1 to the model's {len(model.centers)} clusters")
    header = [f"{name}{rank + 1}" for name in ("label", "distance") for rank in range(m)]

    def function(block: Any) -> Any:
        labels, distances = model.nearest(block, m, n_threads=threads)
        return np.rec.fromarrays([*labels.T, *distances.T])

    return header, function


def mapped(function: Callable[[Any], Any], blocks: Iterable[Any]) -> Iterator[Any]:
    first = 0
    for block in blocks:
        with rows_from(first):
            result = function(block)
        yield result
        first += block.shape[0]


def _open_for(model: Any, arguments: Namespace) -> rowspan.Source:
    """Opens the input with the model's columns. If the model imputes, missing values stay NaN."""
    changes: dict[str, Any] = {"missing": "nan"} if takes_gaps(model) else {}
    if isinstance(model, rowspan.Sketch):
        cols = model.n_features
    elif isinstance(model, rowspan.Codebooks):
        cols = model._cols
    elif isinstance(model, rowspan.Landmarks):
        cols = model.rows.shape[1]
    else:
        cols = (model.centers if isinstance(model, rowspan.Flats) else model.components).shape[1]
    return open_source(arguments, Fitted.of(model, cols), **changes)


def apply(arguments: Namespace) -> None:
    outputs.check_targets(
        [arguments.model, *files_of(arguments)], [(arguments.output, rows.SUFFIXES)]
    )
    model = rowspan.load(arguments.model)
    header, function = (
        mapping_of(model, arguments.threads)
        if arguments.nearest is None
        else _nearest_of(model, arguments.nearest, arguments.threads)
    )
    with _open_for(model, arguments) as source:
        rows.write_rows(
            arguments.output, header, mapped(function, source.blocks()), *rows.names_in(source)
        )
        facts = {"shape": list(source.shape), "columns": header, "output": arguments.output}
    if arguments.output:
        report.show(facts, arguments.json)
