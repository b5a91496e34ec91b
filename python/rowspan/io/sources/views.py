"""Sources derived from others: column subsets, the transpose, imputation and concatenation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any

import numpy as np

from ..._arguments import arrays
from ..._arguments.column_rules import fill_missing, warn_of_empty_columns
from ..._arguments.columns import KnownColumns
from ..._runtime.native import core
from .mapped import spooled
from .source import Source
from .streams import BlockStream

_METADATA = (
    "column_names",
    "left_out",
    "_skip_reasons",
    "_notes",
    "_row_names",
    "_row_names_column",
    "_column_keys",
    "_all_matrices",
    "_options",
    "_unselected",
)


def map_blocks(source: Source, function: Callable[[Any], Any]) -> Source:
    """A view that applies a function to each block. Closing it closes the source."""
    view = BlockStream(lambda: map(function, source.blocks()), source.shape[0])
    for name in _METADATA:
        setattr(view, name, getattr(source, name))
    view.on_close(source.close)
    return view


def select_and_cast(source: Source, chosen: list[int] | None, dtype: Any) -> Source:
    """A view of the chosen columns, cast to `dtype`. Either may be None."""

    def function(block: Any) -> Any:
        with np.errstate(over="ignore"):
            return (block if chosen is None else block[:, chosen]).astype(dtype or source.dtype)

    view = map_blocks(source, function)
    if chosen is not None:
        view.column_names = source.column_names and [source.column_names[j] for j in chosen]
        view._column_keys = source._column_keys and [source._column_keys[j] for j in chosen]
    return view


def aligned(source: Source, known: KnownColumns, strict: bool) -> Source:
    """A view with the columns in the order of a model's or an earlier shard's."""
    positions = known.match(source.column_names or source._column_keys, strict)
    return source if positions is None else select_and_cast(source, positions, None)


def imputed(source: Source) -> Source:
    """A view with each NaN replaced by its column's mean, which takes one pass."""
    means, empty = core.column_means(source._handle(source.dtype))
    warn_of_empty_columns(empty)
    return map_blocks(source, lambda block: fill_missing(block, means))


def transposed(source: Source) -> Source:
    """A transposed copy in a temporary file. Closes the source."""
    with source:
        if source.sparse:
            from .entries import from_csc

            view: Source = from_csc(source)
        else:
            view = spooled(source.blocks(), source.shape[1], source.dtype, False, as_columns=True)
        view.column_names, view._row_names = source.row_names, source.column_names
    view.left_out, view._skip_reasons, view._notes = (
        source.left_out,
        source._skip_reasons,
        source._notes,
    )
    return view


class _ChainedNames:
    def __init__(self, parts: Sequence[Source]) -> None:
        self._parts = parts

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(part._row_names or () for part in self._parts)


def joined(parts: Sequence[Source], stack: ExitStack) -> Source:
    """The parts' rows, concatenated. `stack` closes the parts."""
    dtype, sparse = np.result_type(*(part.dtype for part in parts)), parts[0].sparse

    def blocks() -> Iterator[Any]:
        for block in chain.from_iterable(part.blocks() for part in parts):
            yield arrays.converted(block, dtype, sparse).astype(dtype, copy=False)

    view = BlockStream(blocks, sum(part.shape[0] for part in parts))
    view.column_names, view._row_names_column = parts[0].column_names, parts[0]._row_names_column
    view._column_keys = parts[0]._column_keys
    view.left_out = list(dict.fromkeys(name for part in parts for name in part.left_out))
    view._skip_reasons = {name: why for part in parts for name, why in part._skip_reasons.items()}
    if all(part._row_names is not None for part in parts):
        view._row_names = _ChainedNames(parts)
    view.on_close(stack.close)
    return view
