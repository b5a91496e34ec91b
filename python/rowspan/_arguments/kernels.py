"""Kernels by scikit-learn's names: the core's own, and those that run in Python."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from . import check
from .arrays import rows_from_core
from .check import Array

KernelName: TypeAlias = Literal[
    "rbf",
    "laplacian",
    "polynomial",
    "poly",
    "linear",
    "cosine",
    "sigmoid",
    "chi2",
    "additive_chi2",
    "precomputed",
]
KernelLike: TypeAlias = KernelName | Callable[..., float]

# Each name's parameters, and its number in the core's KernelKind if it has one.
_KERNELS: dict[str, tuple[str, int | None]] = {
    "rbf": ("gamma", 0),
    "laplacian": ("gamma", 1),
    "polynomial": ("gamma coef0 degree", 2),
    "poly": ("gamma coef0 degree", 2),
    "linear": ("", 2),
    "cosine": ("", 3),
    "sigmoid": ("gamma coef0", None),
    "chi2": ("gamma", None),
    "additive_chi2": ("", None),
    "precomputed": ("", None),
}
_LINEAR = {"gamma": 1.0, "coef0": 0.0, "degree": 1.0}
_DIAGONAL_BLOCK = 64  # a named kernel is called on this many rows, for as many of its values


def parameters_of(
    kernel: KernelLike, kernel_params: Mapping[str, Any] | None, **given: float | None
) -> dict[str, Any]:
    """Those that the kernel takes. As in scikit-learn, a named one ignores the others."""
    given = {name: check.real(name, value) for name, value in given.items() if value is not None}
    if not callable(kernel):
        check.choice("kernel", kernel, list(_KERNELS))
    if given and (callable(kernel) or kernel == "precomputed"):
        raise ValueError(
            "Don't pass gamma, coef0 or degree to Nystroem if the kernel is a function or is "
            "precomputed; give kernel_params"
        )
    merged = dict(kernel_params or {}) | given
    if callable(kernel):
        return merged
    return {n: merged[n] for n in _KERNELS[kernel][0].split() if merged.get(n) is not None}


@dataclass(frozen=True)
class PythonKernel:
    """A kernel that scikit-learn evaluates, a block at a time. The core calls both methods."""

    kernel: Any
    parameters: dict[str, Any]
    n_jobs: int | None = None

    def diagonal(self, rows: Any, positions: Array) -> Array:
        rows = rows_from_core(rows)
        if self.kernel == "precomputed":
            return rows[np.arange(len(positions)), positions.copy()]
        step = 1 if callable(self.kernel) else _DIAGONAL_BLOCK
        blocks = (rows[first : first + step] for first in range(0, len(positions), step))
        return np.concatenate([self._between(block, None, None).diagonal() for block in blocks])

    def entries(self, rows: Any, others: Any, positions: Array) -> Array:
        rows = rows_from_core(rows)
        if self.kernel != "precomputed":
            return self._between(rows, rows_from_core(others), self.n_jobs)
        return (
            rows[:, positions]
            if isinstance(rows, np.ndarray)
            else rows[:, positions.copy()].toarray()
        )

    def _between(self, rows: Any, others: Any, n_jobs: int | None) -> Array:
        from sklearn.metrics import pairwise_kernels

        return pairwise_kernels(rows, others, metric=self.kernel, n_jobs=n_jobs, **self.parameters)


def kernel_for_core(kernel: Any, parameters: dict[str, Any], n_jobs: int | None = None) -> Any:
    """A dict for a kernel that the core has, and otherwise a `PythonKernel`."""
    kind = None if callable(kernel) else _KERNELS[kernel][1]
    if kind is None:
        return PythonKernel(kernel, parameters, n_jobs)
    return {"kind": kind} | (_LINEAR if kernel == "linear" else parameters)
