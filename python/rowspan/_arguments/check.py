"""Checks the types of arguments. The core checks their ranges."""

import numbers
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Shaped(Protocol):
    """A sparse matrix, a frame, a `Source`, or an h5py, Zarr or Dask array."""

    @property
    def shape(self) -> tuple[Any, ...]: ...


Array: TypeAlias = NDArray[Any]
Path: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = ArrayLike | Shaped | Path | Sequence[Path] | Iterator[ArrayLike | Shaped]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Progress: TypeAlias = bool | Callable[[int, int], object] | None

_MAX_THREADS = 1024


def integer(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if abs(int(value)) >= 2**31:
        raise ValueError(f"{name}={value} is out of range; the limit is {2**31 - 1}")
    return int(value)


def real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def optional(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def runs(n_init: Any, auto: int | None = None) -> int | None:
    """`auto` is what "auto" stands for. None leaves the choice to the core."""
    return auto if isinstance(n_init, str) and n_init == "auto" else integer("n_init", n_init)


def choice(name: str, value: Any, choices: Sequence[str]) -> int:
    """The value's position, which is its number in the core's enum."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return choices.index(value)


def indices(name: str, values: Any) -> Array:
    array = np.asarray(values)
    if array.ndim > 1 or (array.size > 0 and array.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a flat sequence of integers")
    return array.astype(np.int64, copy=False).reshape(-1)


def seed(random_state: Seed) -> int:
    if random_state is None:
        return int.from_bytes(os.urandom(8), "little") >> 1
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little") >> 1
    if not isinstance(random_state, numbers.Integral):
        raise TypeError(
            f"random_state must be an integer, a Generator, a RandomState or None, "
            f"got {random_state!r}"
        )
    if not 0 <= int(random_state) < 2**64:
        raise ValueError(f"random_state must be from 0 to 2**64 - 1, got {random_state}")
    return int(random_state)


def any_seed(rng: Any) -> int:
    """For SciPy's and scanpy's `rng`, which is anything that `numpy.random.default_rng` takes."""
    is_small = isinstance(rng, numbers.Integral) and int(rng) < 2**64
    is_plain = is_small or isinstance(rng, np.random.RandomState | None)
    return seed(rng if is_plain else np.random.default_rng(rng))


def threads(n_threads: int | None) -> int:
    """Zero stands for OpenMP's default."""
    if n_threads is None or integer("n_threads", n_threads) == -1:
        return 0
    if not 1 <= n_threads <= _MAX_THREADS:
        raise ValueError(
            f"n_threads must be from 1 to {_MAX_THREADS}, or None for all, got {n_threads}"
        )
    return int(n_threads)
