"""Seeded matrices whose singular values are known exactly, for judging the SVD's stopping rule.

Most are too large for XᵀX to pay, so that it is the iteration that gets judged.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse

import rowspan

KINDS = ("plateau", "spikes", "slow", "repeats", "hidden", "steep")
SHAPES = ("tall", "wide", "sparse")


def energies_of(kind, size, k, rtol, random):
    """Squared singular values, in no order."""
    place = np.arange(1, size + 1)
    if kind == "plateau":  # one that the rank cuts through, over a spread of smaller values
        values = random.uniform(0, random.uniform(0.3, 1), size)
        width = random.integers(k + 1, size // 2)
        values[:width] = 1 + random.choice([0, 1e-3, 0.02, 0.2]) * random.random(width)
        values[: random.integers(k)] *= random.uniform(1.5, 10)
    elif kind == "spikes":  # over the spectrum of noise
        values = (1 + random.uniform(0.05, 0.9) * (2 * random.beta(1.5, 1.5, size) - 1)) ** 2
        count = random.integers(1, 2 * k + 1)
        values[:count] = values.max() * (1 + random.exponential(random.choice([0.05, 1]), count))
    elif kind == "slow":
        values = place ** -random.uniform(0.05, 1.5)
    elif kind == "repeats":
        values = np.ceil(place / random.integers(2, 4 * k + 2)) ** -random.uniform(0.2, 2)
    elif kind == "hidden":  # a few values just over a wide plateau
        values = np.where(place < random.uniform(0.1, 1) * size, 1, random.random(size))
        values[: random.integers(1, k + 1)] = 1 + rtol * random.choice([1.5, 2.5, 5, 50])
    else:
        values = np.maximum(10 ** (-random.uniform(1, 6) * place / k), 1e-7 * random.random(size))
    return values


def _dense(values, rows, random):
    """Cosine transforms between random signs turn a diagonal into a dense matrix, orthogonally."""
    X = np.diag(np.sqrt(random.permutation(values)).astype(np.float32))
    X = scipy.fft.dct(X, axis=1, norm="ortho") * random.choice(np.float32([-1, 1]), (len(X), 1))
    return scipy.fft.dct(X, n=rows, axis=0, norm="ortho")


def _sparse(values, random):
    """Each direction lies in a few rows and two columns, where a sample easily misses it."""
    size, copies = len(values), random.choice([1, 4])
    order, angles = random.permutation(size), random.uniform(0, np.pi, size // 2)
    turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])
    pairs = scipy.sparse.bsr_array((turns.T, np.arange(size // 2), np.arange(size // 2 + 1)))
    scaled = scipy.sparse.diags_array(np.sqrt(values[order] / copies)) @ pairs
    return scipy.sparse.vstack([scaled] * copies, format="csr")


@dataclass
class Trial:
    kind: str
    shape: str
    rtol: float
    error: float  # of the worst energy or squared singular value, over rtol
    passes: int


def trial(seed):
    random = np.random.default_rng(seed)
    kind, shape = KINDS[seed % len(KINDS)], SHAPES[seed // len(KINDS) % len(SHAPES)]
    k, rtol = int(random.choice([1, 2, 3, 5, 8, 13, 20, 40])), random.choice([0.01, 0.001])
    size = 2 * int(random.integers(1500, 4000) if shape == "sparse" else random.integers(500, 700))
    values = energies_of(kind, size, k, rtol, random)
    X = _sparse(values, random) if shape == "sparse" else _dense(values, 2048, random)
    X = (X.T.copy() if shape == "wide" else X).astype(random.choice(["f4", "f4", "f8"]))
    fit = rowspan.svd(X, k, rtol=rtol, random_state=seed)
    held = ((X.astype(float) @ fit.components.astype(float).T) ** 2).sum(axis=0)
    found = np.array([held, fit.singular_values.astype(float) ** 2])
    error = np.abs(found / np.sort(values)[::-1][:k] - 1).max()
    return Trial(kind, shape, rtol, error / rtol if fit.converged else np.inf, fit.passes)
