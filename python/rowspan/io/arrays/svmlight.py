"""The svmlight and LIBSVM format: a label, then index:value pairs. Labels are left out."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arguments.check import Array
from ..._arguments.columns import is_numbering
from ..files.errors import LineError, NoRowsError
from ..files.text import chunks, open_text
from ..sources.entries import Entries
from ..sources.request import Request
from ..sources.source import Source, described, noted

_MAX_KEYS = 1 << 20  # up to this width, a model stores each column's index as its name
_LABELS = re.compile(r"\s*(?:[-+.,\deE]+(?:\s+|$))?(?:qid:\S+\s*)?", re.ASCII)
_PAIR = r"\d{1,10}:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIRS = re.compile(rf"(?:{_PAIR}(?:\s+|$))*", re.ASCII)


class _WeightedLabelsError(Exception):
    """A line starts with label:weight, so the file must be reread with that as its label format."""


def _starts_with_label(text: str) -> bool:
    """Whether the first pair is label:weight: feature indices are unsigned and increasing."""
    found = re.match(r"([-+]?[\d.]+):\S+(?:\s+(\d+):)?", text)
    if found is None:
        return False
    return not found[1].isdecimal() or int(found[1]) >= int(found[2] or 2**31)


def _parse(
    lines: list[str], first: int, weighted: bool, allow_missing: bool
) -> tuple[list[int], Array]:
    """The number of pairs in each row, and the pairs."""
    texts, counts, numbers = [], [], []
    for line, raw_line in enumerate(lines, first):
        text = raw_line.partition("#")[0].rstrip()
        if not text and raw_line != " \n":  # a lone space is a row with no labels or values
            continue
        if weighted:
            text = re.sub(r"^([-+\d.]+):\S+", r"\1", text)
        elif _starts_with_label(text):
            raise _WeightedLabelsError
        text = _LABELS.sub("", text, count=1)
        if not _PAIRS.fullmatch(re.sub("(?i):nan", ":0", text) if allow_missing else text):
            bad = next((pair for pair in text.split() if not re.fullmatch(_PAIR, pair)), text)
            raise LineError(line, f"expected index:value with a finite value, found {bad[:40]!r}")
        texts.append(text)
        counts.append(text.count(":"))
        numbers.append(line)
    pairs = np.array(" ".join(texts).replace(":", " ").split(), float).reshape(-1, 2)
    invalid = (pairs[:, 0] >= 2**31 - 1) | np.isinf(pairs[:, 1])
    if invalid.any():
        line = np.repeat(numbers, counts)[invalid.argmax()]
        raise LineError(line, f"a value is not finite, or an index is past the limit {2**31 - 2}")
    return counts, pairs


def _base_and_width(request: Request, known: Sequence[str]) -> tuple[int | None, int | None]:
    """The index base and the width, from the options or else a model's columns; None if unknown."""
    if request.n_features is not None and request.n_features < 1:
        raise ValueError(f"n_features must be at least 1, got {request.n_features}")
    base = int(known[0]) if known else None
    base = base if request.zero_based is None else int(not request.zero_based)
    return base, request.n_features or len(known) or None


def _declared_base(lines: list[str]) -> int | None:
    """The index base from the comment that scikit-learn writes, or None."""
    found = re.search(r"^# Column indices are (zero|one)-based", "".join(lines[:4]), re.MULTILINE)
    return None if found is None else int(found[1] == "one")


def read_svmlight(request: Request) -> Source:
    try:
        return _read(request, weighted=False)
    except _WeightedLabelsError:
        source = _read(request, weighted=True)
    return noted(source, "left out each line's first pair, as its label and weight")


def _read(request: Request, weighted: bool) -> Source:
    names = request.known.names if request.known else ()
    known = names if is_numbering(names) and request.columns is None and not request.exclude else ()
    base, width = _base_and_width(request, known)
    rows, min_index, max_index, dropped = 0, 1, 0, False
    max_seen = 0  # including indices beyond the model's columns
    with Entries() as entries:
        for path in request.shards or [request.path]:
            with open_text(path, request.encoding) as file:
                for first, lines in chunks(file):
                    if first == 1 and request.zero_based is None:
                        base = base if (declared := _declared_base(lines)) is None else declared
                    counts, pairs = _parse(lines, first, weighted, request.allow_nan)
                    row_indices = rows + np.repeat(np.arange(len(counts), dtype=np.int64), counts)
                    if known:
                        max_seen = max(max_seen, int(pairs[:, 0].max(initial=0)))
                        kept = pairs[:, 0] < (base or 0) + len(known)
                        row_indices, pairs = row_indices[kept], pairs[kept]
                        dropped = dropped or not kept.all()
                    entries.add(row_indices, *pairs.T)
                    rows += len(counts)
                    min_index = int(pairs[:, 0].min(initial=min_index))
                    max_index = int(pairs[:, 0].max(initial=max_index))
        if rows == 0:
            raise NoRowsError("it has no rows")
        counts_from_1 = (base, min_index, max_seen) == (0, 1, len(known))
        if known and request.zero_based is None and counts_from_1:
            note = "its indices count from 1, to fit the model; zero_based overrides this"
            return noted(_read(replace(request, zero_based=False), weighted), note)
        base = min_index if base is None else base  # indices count from 1, unless there is a 0
        width = max_index + 1 - base if width is None else width
        if min_index < base or max_index >= base + width:
            raise ValueError(
                f"it has the index {min_index if min_index < base else max_index}, "
                f"outside {width} columns that count from {base}"
            )
        source = entries.to_source((rows, width), request.dtype or np.float64, base)
    if width <= _MAX_KEYS and not names:
        described(source, column_keys=list(map(str, range(base, base + width))))
    if dropped:
        noted(source, f"left out indices past {base + width - 1}, which the model lacks")
    return source
