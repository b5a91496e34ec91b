"""The one rule by which new rows' columns are matched with those of a model or an earlier shard.

When both sides have names, they go by name: extra ones are ignored, and a missing one is an error.
When either has none, they go by position.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ._warnings import warn

Names = Sequence[str]


def _plain(name: str) -> str:
    """Writers differ in a name's spaces, in a comment's mark, and in a number's digits."""
    name = " ".join(name.strip().removeprefix("#").split())
    if re.fullmatch(r"-?\d+\.\d*", name):
        return f"{float(name):.0f}" if float(name) % 1 == 0 else f"{float(name):.7g}"
    return name


def _without_count(name: str) -> str:
    """pandas and AnnData tell repeated names apart as x.1 or x-1."""
    return re.sub(r"(?<=\D)[.-]\d+$", "", name)


def list_names(name: str, width: int) -> list[str]:
    """What the values of a column of lists are known by."""
    return [f"{name}[{place}]" for place in range(width)]


def is_numbering(names: Names) -> bool:
    """Names that only count the columns, as pandas' default ones and svmlight's do."""
    counts = len(names) > 0 and names[0] in ("0", "1")
    return counts and all(name == str(at) for at, name in enumerate(names, int(names[0])))


@dataclass(frozen=True)
class KnownColumns:
    names: Names
    # Where they stood in a table of this many columns, for a later shard that has no header.
    places: Sequence[int] = ()
    width: int = 0

    @cached_property
    def _wanted(self) -> set[str]:
        names = set(map(_plain, self.names))
        return names | {name.removesuffix("[0]") for name in names}

    def among(self, names: Names | None) -> list[int]:
        """The places of a table's columns that are worth reading."""
        counted = names and (is_numbering(names) or is_numbering(self.names))
        if counted and not set(self.names) <= set(names or ()):
            return []
        repeats = len(set(self.names)) < len(self.names)
        return [
            place
            for place, name in enumerate(names or ())
            if _plain(name) in self._wanted or (repeats and _without_count(name) in self._wanted)
        ]

    def match(self, found: Names | None, strict: bool = False) -> list[int] | None:
        """The place in `found` of each known column, or None to go by position.

        Unless `strict`, two sides that share no name go by position too, with a warning.
        """
        if not found or not self.names or list(found) == list(self.names):
            return None
        exact = set(self.names) <= set(found)
        spelling = str if exact else _plain
        places = defaultdict(list)  # a name that repeats is matched in order
        for place in reversed(range(len(found))):
            places[spelling(found[place])].append(place)
        chosen = [(places[spelling(name)] or [-1]).pop() for name in self.names]
        missing = [name for name, place in zip(self.names, chosen, strict=True) if place < 0]
        for name in map(spelling, self.names):
            if places[name]:
                raise ValueError(f"X has more columns called {name!r} than were expected")
            item = name.endswith("]") and re.fullmatch(r"(.*)\[(\d+)\]", name)
            if item and places[f"{item[1]}[{int(item[2]) + 1}]"]:
                raise ValueError(f"the lists in X's column {item[1]!r} are longer than expected")
        if not missing:
            return chosen
        if len(set(found)) != len(set(self.names)) and list(map(_without_count, found)) == list(
            map(_without_count, self.names)
        ):
            return None
        if len(found) == len(chosen) and not strict:
            if is_numbering(found) or is_numbering(self.names):
                return None
            if len(missing) == len(chosen):
                warn(
                    f"X shares no column name with the model ({_some(found)}, against "
                    f"{_some(self.names)}), so its columns are taken by position"
                )
                return None
        more = f", nor {_some(missing[1:])}" if missing[1:] else ""
        if len(missing) == len(chosen):
            more += f"; it has {len(found)} columns, and {len(chosen)} were expected"
        raise ValueError(f"X has no column {missing[0]!r}{more}")


def _some(names: Names, most: int = 4) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


@dataclass(frozen=True)
class Fitted:
    """What a model knows of the rows that it was fitted to."""

    cols: int | None = None
    names: Any = None
    read_options: str | None = None  # those that `open` was given for them, as JSON

    @classmethod
    def of(cls, model: Any, cols: int) -> "Fitted":
        return cls(cols, model.column_names, model.read_options)

    @cached_property
    def columns(self) -> KnownColumns:
        return KnownColumns([] if self.names is None else list(map(str, self.names)))
