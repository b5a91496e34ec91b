"""Matches the columns of new data with those of a fitted model or an earlier shard.

If both sides have names, columns are matched by name: extra ones are ignored, and a missing one is
an error. Otherwise they are matched by position.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._runtime.warnings import warn

Names = Sequence[str]


def _normalised(name: str) -> str:
    """Removes what varies between file writers: whitespace, a leading #, and number formats."""
    name = " ".join(name.strip().removeprefix("#").split())
    if re.fullmatch(r"-?\d+\.\d*", name):
        return f"{float(name):.0f}" if float(name) % 1 == 0 else f"{float(name):.7g}"
    return name


def _without_suffix(name: str) -> str:
    """pandas and AnnData tell repeated names apart as x.1 or x-1."""
    return re.sub(r"(?<=\D)[.-]\d+$", "", name)


def list_names(name: str, width: int) -> list[str]:
    """The names of a list column's elements: e[0], e[1] and so on."""
    return [f"{name}[{index}]" for index in range(width)]


def column_labels(model: Any, cols: int) -> list[str]:
    names = model.column_names
    return [f"column {j}" for j in range(cols)] if names is None else names.tolist()


def is_numbering(names: Names) -> bool:
    """Whether the names are just 0, 1, 2, ... or 1, 2, 3, ..., as in pandas and svmlight."""
    valid_start = len(names) > 0 and names[0] in ("0", "1")
    return valid_start and all(name == str(j) for j, name in enumerate(names, int(names[0])))


@dataclass(frozen=True)
class KnownColumns:
    """The columns that new data is expected to have."""

    names: Names
    # Their positions in a table of `width` columns, for a later shard that has no header.
    positions: Sequence[int] = ()
    width: int = 0

    @cached_property
    def _wanted(self) -> set[str]:
        names = set(map(_normalised, self.names))
        return names | {name.removesuffix("[0]") for name in names}

    def candidates_in(self, names: Names | None) -> list[int]:
        """The positions in `names` of the columns that may match a known one."""
        numbered = names and (is_numbering(names) or is_numbering(self.names))
        if numbered and not set(self.names) <= set(names or ()):
            return []
        repeats = len(set(self.names)) < len(self.names)
        return [
            position
            for position, name in enumerate(names or ())
            if _normalised(name) in self._wanted
            or (repeats and _without_suffix(name) in self._wanted)
        ]

    def match(self, found: Names | None, strict: bool = False) -> list[int] | None:
        """The position in `found` of each known column, or None to match by position.

        Unless `strict`, it also returns None, with a warning, if the two sides share no name.
        """
        if not found or not self.names or list(found) == list(self.names):
            return None
        exact = set(self.names) <= set(found)
        spelling = str if exact else _normalised
        positions = defaultdict(list)  # a name that repeats is matched in order
        for position in reversed(range(len(found))):
            positions[spelling(found[position])].append(position)
        chosen = [(positions[spelling(name)] or [-1]).pop() for name in self.names]
        missing = [name for name, position in zip(self.names, chosen, strict=True) if position < 0]
        for name in map(spelling, self.names):
            if positions[name]:
                raise ValueError(f"X has more columns called {name!r} than were expected")
            item = name.endswith("]") and re.fullmatch(r"(.*)\[(\d+)\]", name)
            if item and positions[f"{item[1]}[{int(item[2]) + 1}]"]:
                raise ValueError(f"the lists in X's column {item[1]!r} are longer than expected")
        if not missing:
            return chosen
        same_stems = list(map(_without_suffix, found)) == list(map(_without_suffix, self.names))
        if same_stems and len(set(found)) != len(set(self.names)):
            return None  # one side has only renamed the duplicates
        if len(found) == len(chosen) and not strict:
            if is_numbering(found) or is_numbering(self.names):
                return None
            if len(missing) == len(chosen):
                warn(
                    f"X shares no column name with the model ({_first_few(found)}, against "
                    f"{_first_few(self.names)}), so its columns are taken by position"
                )
                return None
        more = f", nor {_first_few(missing[1:])}" if missing[1:] else ""
        if len(missing) == len(chosen):
            more += f"; it has {len(found)} columns, and {len(chosen)} were expected"
        raise ValueError(f"X has no column {missing[0]!r}{more}")


def _first_few(names: Names, most: int = 4) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


@dataclass(frozen=True)
class Fitted:
    """What a model remembers of its training data."""

    cols: int | None = None
    names: Any = None
    read_options: str | None = None  # the arguments that `open` was given, as JSON

    @classmethod
    def of(cls, model: Any, cols: int) -> "Fitted":
        return cls(cols, model.column_names, model.read_options)

    @cached_property
    def columns(self) -> KnownColumns:
        return KnownColumns([] if self.names is None else list(map(str, self.names)))
