"""The rows that stand for clusters, against a table of all the distances."""

import json

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import rowspan
from reference import flat_distances, near_flats
from rowspan.cli.main import main


def nearest_members(distances, labels):
    return np.where(labels[:, None] == range(distances.shape[1]), distances, np.inf).argmin(axis=0)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("limits", [{}, {"min_size": 20}])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, lambda X: da.from_array(X, 150)])
def test_each_is_the_nearest_member(rng, metric, limits, storage):
    X = rng.lognormal(size=(400, 5))
    found = rowspan.kmeans(X, 20, metric=metric, random_state=0, **limits)
    distances = cdist(X, found.centers, metric)
    expected = nearest_members(distances, found.labels)
    labels = found.labels if limits else None
    chosen = found.medoids(storage(X), labels=labels)
    assert found.labels[chosen].tolist() == [*range(20)]
    # The two rows of a pair are equally near.
    np.testing.assert_allclose(distances[chosen].diagonal(), distances[expected].diagonal())


def test_lines(rng):
    X = near_flats(rng, [50] * 3, 6, 1)[0]
    lines = rowspan.projective_clustering(X, 3, 1, random_state=0)
    expected = nearest_members(flat_distances(X, lines), lines.labels)
    assert (
        lines.medoids(X).tolist() == lines.medoids(X, labels=lines.labels).tolist() == [*expected]
    )


def test_clusters_without_members_get_rows_of_their_own():
    flats = rowspan.Flats([[0], [100], [0], [200]])
    assert flats.medoids([[1], [2], [30], [4], [5]]).tolist() == [0, 2, 1, 4]


def test_too_few_rows_and_wrong_labels_are_refused():
    flats = rowspan.Flats([[0], [1]])
    with pytest.raises(ValueError, match="too few for each of 2 clusters"):
        flats.medoids([[1]])
    for labels in ([0], [0, 2], []):
        with pytest.raises(ValueError, match="labels"):
            flats.medoids([[1], [2]], labels=labels)


def test_the_command_names_the_rows(tmp_path, capsys):
    (tmp_path / "x.csv").write_text("name,x\na,0\nb,1\nc,3\nd,50\ne,52\nf,53\n")
    assert main(["kmeans", str(tmp_path / "x.csv"), "-k2", "--medoids", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert dict(zip(facts["medoids"], facts["names"], strict=True)) == {1: "b", 4: "e"}
