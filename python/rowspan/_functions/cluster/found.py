"""Turns the core's clusters into `Flats`, and warns of what a caller should know."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._arguments.column_rules import cast_results
from ..._inputs.opening import Input
from ..._results.codebooks import Codebooks
from ..._results.flats import Flats
from ..._runtime.warnings import ConvergenceWarning, warn

_Fit = TypeVar("_Fit", Flats, Codebooks)


def flats_of(x: Input, found: dict[str, Any]) -> Flats:
    flats = Flats(**cast_results(found, x.dtype), **x.table_fields)
    if x.remote:
        flats = replace(flats, labels=x.map(flats._without_labels()._labels, (), np.int64))
    warn_of_empty_clusters(flats)
    return flats


def warn_of_step_limit(fit: _Fit, max_iter: int, default: int) -> _Fit:
    """A limit below the default is taken to be deliberate."""
    if not fit.converged and max_iter >= default:
        warn(
            f"the cost was still falling after max_iter={max_iter} steps; raise max_iter",
            ConvergenceWarning,
        )
    return fit


def warn_of_empty_clusters(flats: Flats) -> None:
    used, asked = np.count_nonzero(np.asarray(flats.sizes)), len(flats.centers)
    if used < asked:
        cause = "X has no more distinct rows" if flats.bases.size == 0 else "they fit X exactly"
        warn(
            f"only {used} distinct clusters were found for n_clusters={asked}"
            + (f": {cause}" if flats.cost == 0 else ""),
            ConvergenceWarning,
        )
