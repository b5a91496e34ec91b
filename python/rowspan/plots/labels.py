"""Names beside points, which stay inside the axes and keep clear of each other."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from .._arguments import check
from .._arguments.check import Array
from ..io.sources.request import import_extra
from .drawing import WHITE_BOX, label_text

_text = import_extra("matplotlib.text", "plot")

_FONT_POINTS = 8
_LETTER_WIDTH, _LINE_HEIGHT = 0.62, 1.45  # in font sizes
_LINES_AWAY = (0.6, -0.6, 1.6, -1.6, 2.6, -2.6, 3.6, -3.6, 4.6, -4.6)  # the places that are tried
_LEADER = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1}


class _InsideAnnotation(_text.Annotation):  # type: ignore[name-defined]
    """It moves inside the axes whenever it is drawn, since only then is their size known."""

    xyann: Any

    def update_positions(self, renderer: Any) -> None:
        self.xyann = self.__dict__.setdefault("_wanted", self.xyann)
        super().update_positions(renderer)
        box, limits = _text.Text.get_window_extent(self, renderer).padded(2), self.axes.bbox
        shift = np.maximum(limits.p0 - box.p0, 0) - np.maximum(box.p1 - limits.p1, 0)
        self.xyann = tuple(self.xyann + shift / limits.size)
        super().update_positions(renderer)


def chosen_names(
    names: Iterable[int] | Mapping[int, str] | None, count: int, index: Any = None
) -> dict[int, str]:
    """Each chosen row's name, by its position. `index` has the default names, if any."""
    positions = check.indices("names", list(() if names is None else names)).tolist()
    if outside := [row for row in positions if not 0 <= row < count]:
        raise ValueError(f"names has row {outside[0]}, but there are {count} rows")
    given: Any = names if isinstance(names, Mapping) else index
    return {row: str(row if given is None else given[row]) for row in positions}


def draw_names(ax: Any, points: Array, names: Sequence[str], avoided: Array | None = None) -> None:
    """Call it last, when the limits of the axes are set. Earlier names get the nearer places.

    `avoided` has further points that no name should cover.
    """
    ax.autoscale_view()
    unit = _FONT_POINTS * ax.figure.dpi / 72 / ax.bbox.size  # a font size, as fractions of the axes
    to_axes = (ax.transData + ax.transAxes.inverted()).transform
    anchors = to_axes(points.reshape(-1, 2))
    obstacles = anchors if avoided is None else [*anchors, *to_axes(avoided)]
    taken = [(point, unit / 4) for point in obstacles]  # each box's centre and half its size
    for point, anchor, name in zip(points, anchors, map(label_text, names), strict=True):
        half = unit * [_LETTER_WIDTH * len(name) + 0.4, _LINE_HEIGHT] / 2
        outward = 1 if anchor[0] >= 0.5 else -1
        steps = np.array([(side, up) for up, side in product(_LINES_AWAY, (outward, -outward))])
        places = np.clip(anchor + steps * [half[0] + unit[0] / 2, 2 * half[1]], half, 1 - half)
        overlaps = sum(
            np.maximum(half + size - abs(places - centre), 0).prod(axis=1) for centre, size in taken
        )
        place = places[np.argmin(overlaps)]
        taken.append((place, half))
        style = {"ha": "center", "va": "center", "fontsize": _FONT_POINTS, "bbox": WHITE_BOX}
        label = _InsideAnnotation(
            name, point, tuple(place), textcoords="axes fraction", arrowprops=_LEADER, **style
        )
        ax.add_artist(label).set_in_layout(False)
