"""projective_clustering with max_distance."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
import workloads
from bench_landmarks import planes_found
from reference import blobs, flat_distances


def planes(X, seed=0, **options):
    options = {"affine": True, "max_distance": 0.02, "random_state": seed} | options
    return rowspan.projective_clustering(X, 4, 2, **options)


def test_the_planes_of_a_room_are_found_in_its_clutter():
    rooms = [workloads.room(seed) for seed in range(20)]
    assert planes_found(planes(rooms[0][0], max_distance=None).labels, rooms[0][1]) < 4
    found = [planes_found(planes(X, seed).labels, truth) for seed, (X, truth) in enumerate(rooms)]
    assert found.count(4) >= 19


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    "storage", [np.asarray, sp.csr_array, lambda X: da.from_array(X, (7000, 3))]
)
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1, 5e6), (1e-100, 0)])
def test_labels_and_cost_follow_from_the_flats(p, storage, unit, offset, tmp_path):
    X, truth = workloads.room()
    X, limit = (X + offset) * unit, 0.02 * unit
    fit = planes(storage(X), p=p, max_distance=limit)
    distances = flat_distances(X, fit)
    labels = np.where(distances.min(axis=1) > limit, -1, distances.argmin(axis=1))
    assert (np.asarray(fit.labels) != labels).sum() <= 2
    assert planes_found(labels, truth) == 4
    assert fit.cost / (np.minimum(distances.min(axis=1), limit) ** p).sum() == pytest.approx(1)
    assert fit.sizes == pytest.approx(np.bincount(labels[labels >= 0]), abs=2)
    fit.save(tmp_path / "planes.npz")
    loaded = rowspan.load(tmp_path / "planes.npz")
    assert (loaded.predict(X) != labels).sum() <= 2
    assert loaded.cost_of(X) / fit.cost == pytest.approx(1)


def test_clutter_moves_no_centre(rng):
    X, labels = blobs(rng, 900, 4, 3, spread=20)
    means = np.array([X[labels == label].mean(axis=0) for label in range(3)])
    X = np.vstack([X, rng.uniform(200, 900, (200, 4))])
    model = rowspan.ProjectiveClustering(3, 0, max_distance=8, random_state=0).fit(X)
    assert np.sort(model.cluster_centers_, axis=0) == pytest.approx(
        np.sort(means, axis=0), abs=1e-3
    )
    assert model.predict(X[-1:]) == -1
    fit = rowspan.Flats(model.cluster_centers_, max_distance=8)
    assert fit.profile(X, top=1)["size"].sum() == 900
    assert (fit.medoids(X, labels=model.labels_) < 900).all()


@pytest.mark.parametrize("limit", [0, -1, np.nan])
def test_the_distance_must_be_positive(limit):
    with pytest.raises(ValueError, match="max_distance must be positive"):
        planes(np.eye(9), max_distance=limit)


def test_lines_are_found_where_most_rows_are_clutter():
    def all_found(seed):
        rng = np.random.default_rng(seed)
        ends = rng.random((5, 2, 1, 2)) * [[[0.1, 1]], [[0.1, 1]]] + [[[0, 0]], [[0.9, 0]]]
        lines = [a + rng.random((200, 1)) * (b - a) for a, b in ends]
        X = np.vstack([*lines, rng.random((2000, 2))]) + rng.normal(0, 0.001, (3000, 2))
        fit = rowspan.projective_clustering(
            X, 5, 1, affine=True, max_distance=0.004, random_state=seed
        )
        return (fit.labels[:1000] >= 0).mean() > 0.95

    assert sum(map(all_found, range(10))) >= 9


def test_the_graph_is_refused_in_clutter():
    with pytest.raises(ValueError, match="'graph' does not withstand clutter"):
        planes(np.eye(9), init="graph")
