"""`rowspan demo`: a truncated SVD compared with scikit-learn's."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.utils.extmath import randomized_svd

import rowspan

from .._arguments.check import Array


def _generated(rows: int = 40_000, cols: int = 1_000, rank: int = 200) -> Array:
    random = np.random.default_rng(0)
    left = random.standard_normal((rows, rank), np.float32) / np.arange(1, rank + 1) ** 0.7
    return left.astype(np.float32) @ random.standard_normal((rank, cols), np.float32)


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    time.sleep(0.2)  # lets the other library's threads stop spinning
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _compare(name: str, X: Array, k: int) -> None:
    gram = (X.T @ X).astype(float)
    optimum = np.linalg.eigvalsh(gram)[:-k].sum()
    ours, our_time = _timed(lambda: rowspan.svd(X, k, random_state=0))
    iterations = 7 if k < 0.1 * min(X.shape) else 4  # scikit-learn's default
    theirs, their_time = _timed(lambda: randomized_svd(X, k, n_iter=iterations, random_state=0))
    print(f"\n{name}: {X.shape[0]} x {X.shape[1]}, rank {k}")
    print(f"  {'':14}{'error / optimum':>16}{'passes':>8}{'seconds':>10}")
    for label, basis, passes, seconds in (
        ("rowspan", ours.components, ours.passes, our_time),
        ("scikit-learn", theirs[2], 2 * iterations + 2, their_time),
    ):
        error = np.trace(gram) - np.sum(basis @ gram * basis)
        print(f"  {label:14}{error / optimum:16.4f}{passes:8}{seconds:10.4f}")


def demo() -> None:
    rowspan.show_config()
    _compare("digits", load_digits().data, 10)
    _compare("generated", _generated(), 30)
