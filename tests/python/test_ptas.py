import numpy as np
import pytest

import rowspan
from reference import best_partition_cost, flat_distances, near_flats, partition_cost


@pytest.mark.parametrize(
    ("count", "dim", "cols", "affine"),
    [(2, 1, 2, False), (2, 1, 3, False), (2, 2, 3, False), (2, 1, 2, True), (2, 1, 3, True),
     (2, 2, 3, True), (3, 1, 2, False), (2, 0, 2, True)],
)  # fmt: skip
@pytest.mark.parametrize("poor_start", [False, True])
def test_against_every_partition(count, dim, cols, affine, poor_start):
    for seed in range(2):
        X = np.random.default_rng(seed).normal(size=(9 if count == 2 else 7, cols))
        best = best_partition_cost(X, count, dim, affine)
        # A given bound replaces local search, so the enumerator starts from arbitrary flats.
        bound = 1e9**seed * (X**2).sum() if poor_start else None
        found = rowspan.projective_ptas(
            X, count, dim, eps=0.25, affine=affine, bound=bound, random_state=0
        )
        assert found.certified
        assert found.lower_bound <= best * (1 + 1e-9)
        assert found.cost <= 1.25 * found.lower_bound * (1 + 1e-9)
        assert found.cost == pytest.approx((flat_distances(X, found).min(axis=1) ** 2).sum())


def test_points_on_the_flats_are_certified_at_cost_zero(rng):
    found = rowspan.projective_ptas(near_flats(rng, [8, 8], 3, 1, noise=0)[0], 2, 1, eps=0.1)
    assert found.certified
    assert found.cost < 1e-20


def test_the_time_limit_gives_an_honest_answer(rng):
    X, labels = near_flats(rng, [40] * 4, 8, 2, noise=0.3)
    with pytest.warns(rowspan.ConvergenceWarning, match=r"10\^\d+ tuples"):
        found = rowspan.projective_ptas(X, 4, 2, eps=0.05, max_seconds=0.2, random_state=0)
    assert not found.certified
    assert 0 <= found.lower_bound <= found.cost <= partition_cost(X, labels, 2, False)
