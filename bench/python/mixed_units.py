"""Checks every number that PCA, TruncatedSVD and the streams report, on tables of mixed units.

python mixed_units.py 0 1000   prints each seed in that range with a wrong number
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg.lapack

import rowspan
from storages import stored_as

# Each column's mean and standard deviation.
COLUMNS = {
    "years": (2020, 3),
    "pascals": (101_325, 500),
    "incomes": (25_000, 13_000),
    "fractions": (0.02, 0.003),
    "bytes": (4e7, 5e7),
    "seconds": (1.7e9, 9e6),
    "milliseconds": (1.7e12, 9e9),
    "one hour in milliseconds": (1.7e12, 1e6),
    "nanoseconds": (1.7e18, 9e15),
}
FOR_FLOAT32 = ("years", "pascals", "incomes", "fractions", "bytes", "seconds")
WAYS = ("fit", "partial_fit", "fit, then partial_fit")
TOLERANCE = 0.06  # `error` may be 5% too high


@dataclass
class Table:
    X: np.ndarray
    k: int
    columns: list
    storage: str
    way: str
    batches: int

    def __str__(self):
        traits = self.X.shape, self.X.dtype, self.columns, self.storage, self.way, self.batches
        return f"k={self.k}, " + ", ".join(map(str, traits))


def table(seed):
    """A few factors under noise, with up to three columns in units of their own."""
    random = np.random.default_rng([7, seed])
    cols, factors = int(10 * 70 ** random.random()), int(random.integers(1, 5))
    wide = random.random() < 0.15
    rows, cols = (int(random.integers(60, 200)), 5 * cols + 200) if wide else (cols + 1500, cols)
    X = random.normal(size=(rows, factors)) @ random.normal(size=(factors, cols))
    X += 0.1 * random.normal(size=X.shape)
    dtype = random.choice(["f4", "f8"])
    names = random.choice(FOR_FLOAT32 if dtype == "f4" else [*COLUMNS], random.integers(4), False)
    for name, place in zip(names, random.choice(cols, len(names), False), strict=True):
        values = random.normal(*COLUMNS[name], rows)
        X[:, place] = np.sort(values) if random.random() < 0.3 else values
    k = factors + sum(COLUMNS[name][1] > 1 for name in names)
    storage, way = str(random.choice(["C", "C", "F", "csr"])), str(random.choice(WAYS))
    return Table(X.astype(dtype), k, names.tolist(), storage, way, int(random.choice([2, 5, 12])))


def jacobi_svd(A):
    """Squared singular values, and right vectors as rows, accurate whatever the columns' units."""
    wide = len(A) < A.shape[1]
    options = {
        "joba": 2 if wide else 0,
        "jobu": 0,
        "jobv": 0,
        "jobr": 0,
        "jobt": 0,
        "jobp": int(wide),
    }
    values, U, V, scale, _, _ = scipy.linalg.lapack.dgejsv(A.T if wide else A, **options)
    return (values * scale[0] / scale[1]) ** 2, (U if wide else V).T


def centred(X):
    A = X.astype(float)
    for _ in range(2):  # the second round removes the rounding error of the first
        A = A - A.mean(axis=0)
    return A


def trained(model, case):
    parts = np.array_split(case.X, 1 if case.way == "fit" else case.batches)
    for number, part in enumerate(parts):
        first_is_fit = number == 0 and case.way != "partial_fit"
        (model.fit if first_is_fit else model.partial_fit)(stored_as(part, case.storage))
    return model


def _worst(found, true):
    return np.abs(np.asarray(found, float) / true - 1).max()


def pca_errors(case, seed):
    (rows, cols), k, A = case.X.shape, case.k, centred(case.X)
    squares, V = jacobi_svd(A)
    variances, noise = squares[:k] / (rows - 1), squares[k:].mean() / (rows - 1)
    model = trained(rowspan.PCA(k, random_state=seed), case)
    errors = {
        "explained_variance_": _worst(model.explained_variance_, variances),
        "explained_variance_ratio_": _worst(
            model.explained_variance_ratio_, squares[:k] / squares.sum()
        ),
        "noise_variance_": _worst(model.noise_variance_, noise),
    }
    if rows > cols:
        all_variances = np.r_[variances, np.full(cols - k, noise)]
        terms = (A[:20] @ V.T) ** 2 / all_variances + np.log(2 * np.pi * all_variances)
        difference = model.score_samples(case.X[:20]) + terms.sum(axis=1) / 2
        errors["score_samples"] = np.abs(difference).max() / (cols + 10)
        errors["get_precision"] = _worst(
            np.diag(model.get_precision()), (V.T**2) @ (1 / all_variances)
        )
    if case.way == "fit" and 10 * cols < rows:
        errors["mle"] = float(rowspan.PCA("mle").fit(case.X).n_components_ < k)
    return errors


def truncated_svd_errors(case, seed):
    model, A = trained(rowspan.TruncatedSVD(case.k, random_state=seed), case), centred(case.X)
    variances = (A @ model.components_.T.astype(float)).var(axis=0)
    # A sketch drops some of the noise, which is all that a component along the mean may have.
    allowed = variances + A.shape[1] * 0.01
    ratios = model.explained_variance_ratio_.astype(float) * A.var(axis=0).sum()
    return {
        "TruncatedSVD's variances": (np.abs(model.explained_variance_ - variances) / allowed).max(),
        "TruncatedSVD's ratios": (np.abs(ratios - variances) / allowed).max(),
    }


def residual(A, components):
    """‖A (I - P)‖² for the projection P on the components' span."""
    V = components.astype(float)
    for _ in range(4):  # each round removes what the last one's rounding left in the span
        A = A - A @ V.T @ V
    return (A**2).sum()


def total_errors(case, seed):
    """Of Frequent Directions, and of the SVD with `eps` alone, over their bounds."""
    center, k = seed % 2 == 0, case.k
    A = centred(case.X) if center else case.X.astype(float)
    optimum = jacobi_svd(A)[0][k:].sum()
    stream = rowspan.StreamingSVD(k, A.shape[1], eps=0.05, center=center)
    for part in np.array_split(case.X, case.batches):
        stream.update(stored_as(part, case.storage))
    fit = rowspan.svd(
        stored_as(case.X, case.storage), k, eps=0.005, center=center, random_state=seed
    )
    errors = {}
    for name, found in (("the stream", stream.result()), ("eps alone", fit)):
        error = residual(A, found.components)
        errors[f"{name}: residual"] = error / optimum - 1
        errors[f"{name}: error"] = (
            found.error / error - 1 if found.error > 0.999 * error else np.inf
        )
    return errors


def wrong_numbers(seed):
    """The name and relative error of each number that is out of tolerance."""
    case = table(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        errors = (
            pca_errors(case, seed) | truncated_svd_errors(case, seed) | total_errors(case, seed)
        )
    return {name: float(error) for name, error in errors.items() if not error <= TOLERANCE}


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        if wrong := wrong_numbers(seed):
            print(
                seed,
                {name: f"{error:.2g}" for name, error in wrong.items()},
                table(seed),
                flush=True,
            )
