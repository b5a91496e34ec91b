"""Values against a count: of components, passes or clusters."""

from typing import Any

import numpy as np

from .._arguments.check import Array
from .drawing import axes_or_new

_LOG_AXIS_RATIO = 30  # values that span more than this factor get a logarithmic axis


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
