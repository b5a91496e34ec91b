"""Values against a count: of components, columns, passes or clusters."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arguments.check import Array
from ..io.files.cells import number
from .drawing import WHITE_BOX, axes_or_new, component_label, component_positions, label_text

_LOG_AXIS_RATIO = 30  # values that span more than this factor get a logarithmic axis
_MAX_PERCENTAGES = 12  # with more bars, the numbers above them would overlap
_DEFAULT_LOADINGS = 4
_MAX_NAMED_COLUMNS = 30


def _integer_ticks(ax: Any) -> None:
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def plot_decreasing(values: Array, xlabel: str, ylabel: str, ax: Any) -> Any:
    ax = axes_or_new(ax)
    ax.plot(np.arange(1, len(values) + 1), values, ".-")
    steep = len(values) > 0 and values.min() > 0 and values.max() > _LOG_AXIS_RATIO * values.min()
    ax.set(xlabel=xlabel, ylabel=ylabel, yscale="log" if steep else "linear")
    if not steep:
        ax.set_ylim(0, 1.08 * values.max(initial=0) or 1)
    _integer_ticks(ax)
    return ax


def plot_scree(ratios: Array, ax: Any) -> Any:
    ax, positions, percentages = axes_or_new(ax), np.arange(1, len(ratios) + 1), 100 * ratios
    bars = ax.bar(positions, percentages, color="C0", label="each component")
    few = len(ratios) <= _MAX_PERCENTAGES
    ax.plot(
        positions,
        percentages.cumsum(),
        "o-" if few else "-",
        color="C1",
        markersize=4,
        label="running sum",
    )
    if few:
        ax.bar_label(bars, fmt="%.1f", fontsize="small", padding=5, bbox=WHITE_BOX)
    top = 1.15 * percentages.sum() or 1
    ax.set(xlabel="component", ylabel="explained (%)", ylim=(0, top), xlim=(0.4, len(ratios) + 0.6))
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(top, 100)])
    ax.legend(loc="center right", fontsize="small")
    _integer_ticks(ax)
    return ax


def plot_loadings(model: Any, components: Iterable[int] | None, ax: Any) -> Any:
    count, cols = model.components.shape
    first = range(1, min(count, _DEFAULT_LOADINGS) + 1)
    positions = component_positions(first if components is None else components, count)
    names = [] if model.column_names is None else model.column_names.tolist()
    numbers = [number(name, ".") for name in names]
    numeric = bool(names) and None not in numbers
    along = np.array(numbers) if numeric else np.arange(cols)
    order, ax = np.argsort(along, kind="stable"), axes_or_new(ax)
    for t in positions:
        label = component_label(t, model.explained_variance_ratio[t])
        ax.plot(along[order], model.components[t, order], linewidth=1.2, label=label)
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    if names and not numeric and cols <= _MAX_NAMED_COLUMNS:
        ax.set_xticks(
            along, list(map(label_text, names)), rotation=45, ha="right", fontsize="small"
        )
    else:
        ax.set_xlabel("column")
    ax.set_ylabel("loading")
    ax.margins(x=0.01)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def plot_rank_choice(choice: Any, ax: Any) -> Any:
    ax = axes_or_new(ax)
    ax.plot(choice.ks, choice.errors, "o-", color="C0", markersize=4)
    ax.axvline(choice.k, color="C0", linewidth=0.8, linestyle=":")
    title = f"rank {choice.k}" if choice.stands_out else "no rank stands out"
    ax.set(xlabel="rank", ylabel="relative error of held-out entries", title=title)
    _integer_ticks(ax)
    return ax


def plot_choice(choice: Any, ax: Any) -> Any:
    ax = axes_or_new(ax)
    costs = ax.twinx()
    ax.plot(choice.ks, choice.silhouettes, "o-", color="C0")
    costs.plot(choice.ks, choice.costs, ".--", color="0.5")
    ax.axvline(choice.k, color="C0", linewidth=0.8, linestyle=":")
    ax.set_ylabel("silhouette", color="C0")
    ax.set_ylim(bottom=min(np.nan_to_num(choice.silhouettes).min(), 0))
    costs.set_ylabel("cost", color="0.4")
    costs.set_ylim(bottom=0)
    ax.set(xlabel="clusters", title=f"k = {choice.k}" if choice.stands_out else "no k stands out")
    _integer_ticks(ax)
    return ax
