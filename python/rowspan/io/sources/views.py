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
from ..files.cells import number
from .mapped import spooled
from .source import Description, Source, described
from .streams import BlockStream


def map_blocks(source: Source, function: Callable[[Any], Any]) -> Source:
    """A view that applies a function to each block. Closing it closes the source."""
    view = BlockStream(lambda: map(function, source.blocks()), source.shape[0])
    view.on_close(source.close)
    return described(view, source._description)


def select_and_cast(source: Source, chosen: list[int] | None, dtype: Any) -> Source:
    """A view of the chosen columns, cast to `dtype`. Either may be None."""

    def function(block: Any) -> Any:
        with np.errstate(over="ignore"):
            return (block if chosen is None else block[:, chosen]).astype(dtype or source.dtype)

    def select(names: Sequence[str] | None) -> Sequence[str] | None:
        return [names[j] for j in chosen] if names and chosen is not None else names

    view, keys = map_blocks(source, function), source._description.column_keys
    return described(view, column_names=select(source.column_names), column_keys=select(keys))


def with_key(source: Source, at: int, name: str, value: int | str) -> Source:
    """A view with a partition key inserted as column `at`."""
    if isinstance(value, str) or source.sparse:
        raise ValueError(f"the partition key {name!r} is read only as integers, beside dense rows")
    names = source.column_names and [*source.column_names[:at], name, *source.column_names[at:]]
    view = map_blocks(source, lambda block: np.insert(block.astype(source.dtype), at, value, 1))
    return described(view, column_names=names)


def aligned(source: Source, known: KnownColumns, strict: bool) -> Source:
    """A view with the columns in the order of a model's or an earlier shard's."""
    positions = known.match(source._description.labels, strict)
    return source if positions is None else select_and_cast(source, positions, None)


def with_nan_for(source: Source, marks: Sequence[str]) -> Source:
    """A view with NaN for each mark that is a number, even if the file rounded it to 32 bits."""
    found = (number(mark, "," if number(mark, ".") is None else ".") for mark in marks)
    exact = np.array([value for value in found if value is not None])
    with np.errstate(over="ignore"):
        short = exact.astype(np.float32)
        numbers = np.append(exact, short[short.astype(str).astype(float) == exact])
        numbers = numbers.astype(source.dtype)

    def function(block: Any) -> Any:
        block = block.astype(source.dtype)
        values = block.data if source.sparse else block
        values[np.isin(values, numbers)] = np.nan
        return block

    return map_blocks(source, function) if len(numbers) else source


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
        names = {"column_names": source.row_names, "row_names": source.column_names}
    return described(view, source._description, column_keys=None, row_names_column="", **names)


class _ChainedNames:
    def __init__(self, parts: Sequence[Description]) -> None:
        self._parts = parts

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(part.row_names or () for part in self._parts)


def joined(parts: Sequence[Source], stack: ExitStack) -> Source:
    """The parts' rows, concatenated. `stack` closes the parts."""
    dtype, sparse = np.result_type(*(part.dtype for part in parts)), parts[0].sparse

    def blocks() -> Iterator[Any]:
        for block in chain.from_iterable(part.blocks() for part in parts):
            yield arrays.converted(block, dtype, sparse).astype(dtype, copy=False)

    view = BlockStream(blocks, sum(part.shape[0] for part in parts))
    view.on_close(stack.close)
    found = [part._description for part in parts]
    return described(
        view,
        found[0],
        row_names=_ChainedNames(found) if all(part.row_names for part in found) else None,
        left_out=list(dict.fromkeys(name for part in found for name in part.left_out)),
        reasons={name: why for part in found for name, why in part.reasons.items()},
    )
