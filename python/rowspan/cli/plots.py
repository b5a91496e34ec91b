"""Lays out the figures that --plot draws."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import rowspan

from ..plots.scores import plot_scores
from .inputs import Table
from .report import names_of_rows


def draw(
    result: Any, choice: Any, outliers: Any, table: Table, arguments: Namespace, path: Path
) -> None:
    wide = choice is not None or table.colours is not None or outliers is not None
    figure = Figure(figsize=(13, 6) if wide else (10, 5), layout="constrained")
    if isinstance(result, rowspan.LowRank):
        layout: Any = [["rows", "values"], ["rows", "outliers"]]
        panels: dict[str, Any] = figure.subplot_mosaic(layout, width_ratios=[3, 2])
        plot_scores(
            result,
            table.rows,
            table.colours,
            table.colour_title,
            panels["rows"],
            arguments.components,
        )
        (choice or result).plot(ax=panels["values"])
        worst = outliers._worst()
        names = dict(zip(worst.tolist(), names_of_rows(table.source, worst), strict=True))
        outliers.plot(names=names if any(names.values()) else None, ax=panels["outliers"])
    elif isinstance(result, rowspan.Coreset):
        result.plot(ax=figure.subplots())
    elif choice is None:
        result.plot(table.rows, labels=result.labels, ax=figure.subplots())
    else:
        left, right = figure.subplots(1, 2, width_ratios=[2, 3])
        choice.plot(ax=left)
        result.plot(table.rows, labels=result.labels, ax=right)
    figure.savefig(path, format=path.suffix[1:].lower(), dpi=120)
