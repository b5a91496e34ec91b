"""Random tables with gaps, bad rows or a planted rank, and what a fit of them misses."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.sparse

import rowspan

GAPS = ("random", "uneven", "patches")
FAULTS = ("none", "fill value", "far cluster", "scattered", "along a component")


def with_gaps(rng, X, pattern, fraction):
    n, d = X.shape
    if pattern == "patches":
        starts = rng.integers(0, d, (n, 1))
        hidden = (np.arange(d) - starts) % d < int(fraction * d)
    else:
        rates = fraction if pattern == "random" else rng.uniform(0, 2 * fraction, (n, 1))
        hidden = rng.random((n, d)) < rates
    return np.where(hidden, np.nan, X).astype(X.dtype)


def with_patches(rng, images, side=16):
    """Square images, each without one square patch, which the border may cut."""
    width = int(images.shape[1] ** 0.5)
    corners = rng.integers(0, width - side // 2 + 1, (2, len(images), 1))
    down, across = ((np.arange(width) >= c) & (np.arange(width) < c + side) for c in corners)
    hidden = (down[:, :, None] & across[:, None, :]).reshape(images.shape)
    return np.where(hidden, np.nan, images).astype(images.dtype)


def glass():
    """Lemberge, De Raedt, Janssens, Wei and Van Espen's 180 spectra, from the package robpy."""
    folder = Path(find_spec("robpy").submodule_search_locations[0])
    return np.loadtxt(folder / "datasets/data/glass.csv", delimiter=",", skiprows=1)


def variances_of(X):
    return np.linalg.svd(X - X.mean(axis=0, dtype=float), compute_uv=False) ** 2 / len(X)


@dataclass
class Case:
    X: np.ndarray  # complete and clean
    axes: np.ndarray
    noise: float
    storage: object
    text: str


def draw(rng, least_rows=300):
    n = int(np.exp(rng.uniform(np.log(least_rows), np.log(20_000))))
    d = int(np.exp(rng.uniform(np.log(8), np.log(min(600, 2e6 / n)))))
    rank = int(rng.integers(1, min(d // 3, 8) + 1))
    noise = float(rng.choice([0.02, 0.2, 0.5]))
    axes = np.linalg.qr(rng.normal(size=(d, rank)))[0].T
    deviations = np.sqrt(d) * rng.choice([0.6, 0.85]) ** np.arange(rank) + 4 * noise
    X = rng.normal(size=(n, rank)) * deviations @ axes + noise * rng.normal(size=(n, d))
    X += rng.choice([0, 3, 1000]) * rng.normal(size=d)
    dtype = rng.choice([np.float32, np.float64])
    storage = rng.choice([np.asarray, np.asarray, np.asfortranarray, scipy.sparse.csr_array])
    text = f"{n} x {d}, rank {rank}, noise {noise}, {dtype.__name__}, {storage.__name__}"
    return Case(X.astype(dtype), axes, noise, storage, text)


def gaps_miss(seed):
    """What is wrong with missing="fit" on this seed's table, or None."""
    rng = np.random.default_rng(seed)
    case = draw(rng, 1000)
    pattern, fraction = rng.choice(GAPS), rng.choice([0.02, 0.3, 0.5])
    k = int(np.clip(len(case.axes) + rng.integers(-3, 3), 1, None))
    X = case.storage(with_gaps(rng, case.X, pattern, fraction))
    fit = rowspan.svd(X, k, center=True, missing="fit", random_state=seed)
    clear = min(k, len(case.axes))
    ratios = fit.singular_values[:clear] ** 2 / fit.weight / variances_of(case.X)[:clear]
    if abs(ratios - 1).max() > 0.1 or not fit.converged:
        return f"{case.text}, k={k}, {fraction} {pattern}: {ratios.round(3)}, {fit.passes} passes"
    return None


def spoilt(rng, case, fault, count):
    """The table with its first `count` rows made bad."""
    X, (rank, d) = case.X.copy(), case.axes.shape
    across = rng.normal(size=d)
    across -= case.axes.T @ (case.axes @ across)
    across /= np.linalg.norm(across)
    size = np.sqrt(d) * rng.choice([5, 30, 1000])
    if fault == "fill value":
        X[np.arange(count), rng.integers(0, d, count)] = rng.choice([-9999, 1e9, 9.97e36])
    elif fault == "far cluster":
        X[:count] += size * across
    elif fault == "scattered":
        X[:count] += size * rng.normal(size=(count, d))
    elif fault == "along a component":
        X[:count] += 3 * size * case.axes[rng.integers(rank)]
    return X


def trim_miss(seed):
    """The same for trim=0.25, with or without scaling and gaps."""
    rng = np.random.default_rng(seed)
    case, fault = draw(rng), rng.choice(FAULTS)
    n, rank = len(case.X), len(case.axes)
    count = 0 if fault == "none" else int(rng.choice([1, n // 20, n // 5, n // 4]))
    X, clean = spoilt(rng, case, fault, count), case.X[count:].astype(float)
    k, scale, gaps = rank + int(rng.integers(0, 2)), rng.random() < 0.3, rng.random() < 0.25
    if gaps:
        X = np.where(abs(X - case.X) > 1000, X, with_gaps(rng, X, "random", 0.1))
    options = {"scale": scale, "missing": "fit" if gaps else None, "random_state": seed}
    fit = rowspan.svd(case.storage(X), k, center=True, trim=0.25, **options)
    truth = variances_of(clean / clean.std(axis=0) if scale else clean)[:rank]
    ratios = fit.singular_values[:rank].astype(float) ** 2 / fit.weight / truth
    flagged = fit.outliers(case.storage(X)).flagged
    found, false = flagged[:count].mean() if count else 1, flagged[count:].mean()
    if abs(ratios - 1).max() > 0.1 or found < 0.99 or false > 0.07 + 1 / np.sqrt(n):
        setting = f"{case.text}, k={k}, {count} {fault}, {options}"
        return f"{setting}: {ratios.round(3)}, found {found:.2f}, others flagged {false:.3f}"
    return None


def rank_miss(seed):
    """The same for choose_rank, where the weakest value is twice the noise's largest, or absent."""
    rng = np.random.default_rng(seed)
    n, d = np.exp(rng.uniform(np.log([40, 12]), np.log([5000, 1500]))).astype(int)
    rank, highest = int(rng.integers(0, min(n // 8, d // 3, 8) + 1)), min(n // 3, d - 1, 12)
    left, right = (np.linalg.qr(rng.normal(size=(size, rank)))[0] for size in (n, d))
    values = 2 * (np.sqrt(n) + np.sqrt(d)) * rng.choice([1, 1.5]) ** np.arange(rank)
    X = left * values @ right.T + rng.normal(size=(n, d)) + 5
    fraction = rng.choice([0, 0, 0.2])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no rank stands out")
        choice = rowspan.choose_rank(
            with_gaps(rng, X, "random", fraction),
            range(1, highest + 1),
            center=True,
            random_state=seed,
        )
    if (choice.k if choice.stands_out else 0) != rank:
        return f"{n} x {d}, rank {rank}, {fraction} missing: {choice.k}, {choice.stands_out}"
    return None
