"""Minka's choice of a dimension, from "Automatic Choice of Dimensionality for PCA"."""

import numpy as np
from scipy.special import gammaln

from .._arguments.check import Array

_NO_VARIANCE = 1e-15  # stands for zero in a logarithm, relative to the smallest other variance
_TIED = 1e-6  # the relative gap up to which two variances are the same but for rounding


def _untied(variances: Array, rows: float) -> Array:
    """Laplace's approximation has a pole at a tie, so spread ties as sampling noise would."""
    starts = np.flatnonzero(variances[1:] < (1 - _TIED) * variances[:-1]) + 1
    runs = [
        run * (1 + np.linspace(1, -1, len(run)) * min(np.sqrt((len(run) - 1) / rows), 0.5))
        for run in np.split(variances, starts)
    ]
    return np.sort(np.concatenate(runs))[::-1]


def likeliest_dimension(variances: Array, rows: float) -> int:
    """The number of components, under d, with the most evidence, from all d variances.

    Their unit is free. Those that are only rounding error must be zero.
    """
    variances, rank = _untied(variances, rows), int(np.count_nonzero(variances))
    least_noise = _NO_VARIANCE * variances[rank - 1]
    cols, best, best_evidence = len(variances), 0, -np.inf
    prior = log_differences = log_inverse_differences = 0.0  # sums over the components so far
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in range(1, min(rank + 1, cols)):
            kept, noise = variances[:k], max(variances[k:].mean(), least_noise)
            half = (cols - k + 1) / 2
            prior += gammaln(half) - half * np.log(np.pi) - np.log(2)
            log_differences += np.log(kept[-1] - variances[k:]).sum()
            log_inverse_differences += np.log(1 / kept[-1] - 1 / kept[:-1]).sum()
            parameters = cols * k - k * (k - 1) / 2
            log_det_hessian = (
                log_differences
                + log_inverse_differences
                + (cols - k) * np.log(1 / noise - 1 / kept).sum()
            )
            fit = np.log(kept).sum() + (cols - k) * np.log(noise)
            evidence = (
                prior - (rows * fit + log_det_hessian + parameters * np.log(rows / 2 / np.pi)) / 2
            )
            if evidence > best_evidence:
                best, best_evidence = k, evidence
    return best
