"""The svmlight and LIBSVM format: a label, then index:value pairs. Labels are left out."""

import re

import numpy as np

from .._arguments import Array
from .entries import Entries
from .request import ByName, Request
from .source import Source
from .text import LineError, chunks, open_text

_MOST_KEYS = 1 << 20  # a model keeps the index of each column, up to this many
_START = re.compile(r"\s*(?:[-+.,\deE]+(?:\s+|$))?(?:qid:\S+\s*)?", re.ASCII)
_PAIR = r"\d{1,10}:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIRS = re.compile(rf"(?:{_PAIR}(?:\s+|$))*", re.ASCII)


def _parse(lines: list[str], first: int) -> tuple[list[int], Array]:
    """The number of pairs in each row, and the pairs."""
    texts, counts, numbers = [], [], []
    for line, whole in enumerate(lines, first):
        text = whole.partition("#")[0].rstrip()
        if not text:
            continue
        text = _START.sub("", text, count=1)
        if not _PAIRS.fullmatch(text):
            bad = next((pair for pair in text.split() if not re.fullmatch(_PAIR, pair)), text)
            raise LineError(line, f"expected index:value with a finite value, found {bad[:40]!r}")
        texts.append(text)
        counts.append(text.count(":"))
        numbers.append(line)
    pairs = np.array(" ".join(texts).replace(":", " ").split(), float).reshape(-1, 2)
    faults = (pairs[:, 0] >= 2**31 - 1) | ~np.isfinite(pairs[:, 1])
    if faults.any():
        line = np.repeat(numbers, counts)[faults.argmax()]
        raise LineError(line, f"a value is not finite, or an index is past the limit {2**31 - 2}")
    return counts, pairs


def _layout(request: Request) -> tuple[int | None, int | None]:
    """The first index and the width, as far as the caller or a model's columns give them."""
    columns = request.columns
    if isinstance(columns, ByName):
        if columns[0] not in ("0", "1") or columns[-1] != str(int(columns[0]) + len(columns) - 1):
            raise ValueError(f"it has no column {columns[0]!r}, since svmlight has no names")
        return int(columns[0]), len(columns)
    if request.n_features is not None and request.n_features < 1:
        raise ValueError(f"n_features must be at least 1, got {request.n_features}")
    return None if request.zero_based is None else int(not request.zero_based), request.n_features


def _declared_base(lines: list[str]) -> int | None:
    """scikit-learn notes it in a comment."""
    found = re.search(r"^# Column indices are (zero|one)-based", "".join(lines[:4]), re.MULTILINE)
    return None if found is None else int(found[1] == "one")


def read_svmlight(request: Request) -> Source:
    (base, width), rows, least, most, extra = _layout(request), 0, 1, 0, False
    with Entries() as entries:
        for path in request.shards or [request.path]:
            with open_text(path, request.encoding) as file:
                for first, lines in chunks(file):
                    base = _declared_base(lines) if base is None and first == 1 else base
                    counts, pairs = _parse(lines, first)
                    owners = np.repeat(np.arange(rows, rows + len(counts)), counts)
                    if isinstance(request.columns, ByName):
                        known = pairs[:, 0] <= int(request.columns[-1])
                        owners, pairs, extra = owners[known], pairs[known], extra or not known.all()
                    entries.add(owners, *pairs.T)
                    rows += len(counts)
                    least, most = (
                        int(pairs[:, 0].min(initial=least)),
                        int(pairs[:, 0].max(initial=most)),
                    )
        if rows == 0:
            raise ValueError("it has no rows")
        base = least if base is None else base  # indices count from 1, unless there is a 0
        width = most + 1 - base if width is None else width
        if least < base or most >= base + width:
            raise ValueError(
                f"it has the index {least if least < base else most}, "
                f"outside {width} columns that count from {base}"
            )
        source = entries.to_source((rows, width), request.dtype or np.float64, base)
    source._keys = list(map(str, range(base, base + width))) if width <= _MOST_KEYS else None
    source._notes = [f"left out indices past {base + width - 1}, which the model lacks"] * extra
    return source
