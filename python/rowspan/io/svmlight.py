"""The svmlight and LIBSVM format: a label, then index:value pairs. Labels are left out."""

import re

import numpy as np

from .._arguments import Array
from .entries import Entries
from .request import Request
from .source import Source
from .text import LineError, chunks, open_text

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


def read_svmlight(request: Request) -> Source:
    rows, least, most = 0, 1, 0
    with open_text(request.path, request.encoding) as file, Entries() as entries:
        for first, lines in chunks(file):
            counts, pairs = _parse(lines, first)
            entries.add(np.repeat(np.arange(rows, rows + len(counts)), counts), *pairs.T)
            rows += len(counts)
            least, most = int(pairs[:, 0].min(initial=least)), int(pairs[:, 0].max(initial=most))
        if rows == 0:
            raise ValueError("it has no rows")
        # Indices count from 1, unless there is a 0.
        return entries.to_source((rows, most + 1 - least), request.dtype or np.float64, least)
