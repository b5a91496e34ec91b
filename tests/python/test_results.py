import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone

import rowspan
from reference import dense, residual

X = np.array([[3.0, 0, 0], [0, 2, 0], [0, 0, 1], [3, 0, 0]])
MAKERS = {
    "low_rank": lambda: rowspan.svd(X, 2, method="adaptive", random_state=0),
    "selection": lambda: rowspan.select_rows(X, 2, random_state=0),
    "cur": lambda: rowspan.cur(sp.csr_array(X), 2, 2, random_state=0),
    "sketch_seed": lambda: rowspan.sketch(X, 1, size=2, method="osnap", random_state=2**64 - 1),
    "sketch_basis": lambda: rowspan.sketch(X, 1, size=2, random_state=0),
    "sketch_columns": lambda: rowspan.sketch(sp.csr_array(X), 1, size=4, method="bss"),
    "flats": lambda: rowspan.projective_ptas(X, 2, 1, eps=0.5, random_state=0),
    "coreset": lambda: rowspan.coreset(X, 1, size=3, random_state=0),
}
VERSION_1 = Path(__file__).parent / "saved_v1"


@pytest.mark.parametrize("name", MAKERS)
def test_results_round_trip_through_save_and_pickle(name, tmp_path):
    result = MAKERS[name]()
    result.save(tmp_path / "result")
    for copy in (rowspan.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert repr(copy) == repr(result)
        for field in dataclasses.fields(result):
            old, new = getattr(result, field.name), getattr(copy, field.name)
            assert type(old) is type(new)
            assert (old != new).sum() == 0 if sp.issparse(old) else np.array_equal(old, new)
    assert len(repr(result)) < 200
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.passes = 0


def test_files_of_version_1_still_open_and_work():
    saved = {name: rowspan.load(VERSION_1 / f"{name}.npz") for name in MAKERS}
    assert saved["low_rank"].singular_values == pytest.approx([18**0.5, 2])
    assert residual(X, saved["selection"].basis) == pytest.approx(1)
    np.testing.assert_allclose(
        saved["cur"].C @ saved["cur"].U @ saved["cur"].R, X * [1, 1, 0], atol=1e-12
    )
    for name in ("sketch_seed", "sketch_basis", "sketch_columns"):
        np.testing.assert_allclose(saved[name].transform(X), dense(saved[name].data), atol=1e-12)
    assert saved["flats"].certified
    assert saved["flats"].cost_of(X) == pytest.approx(1)
    assert saved["coreset"].weights.sum() == pytest.approx(4)


def test_files_of_version_2_still_open_and_work():
    fit, flats = (
        rowspan.load(VERSION_1.with_name("saved_v2") / f"{n}.npz") for n in ("low_rank", "flats")
    )
    assert fit.column_names.tolist() == flats.column_names.tolist() == ["a", "b"]
    np.testing.assert_allclose(fit.transform([[np.nan, 30], [3, 30]]).ravel(), [0.5**0.5, 2**0.5])
    assert flats.distances([[5, 0]]).min() == pytest.approx(0)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("folder", ["saved_v1", "saved_v2", "saved_v3"])
def test_pickles_of_every_release_still_work(folder):
    fit, flats, pca, kmeans, partial, stream = pickle.loads(
        (VERSION_1.with_name(folder) / "objects.pickle").read_bytes()
    )
    assert (fit.transform(X) ** 2).sum() == pytest.approx(22)
    assert flats.cost_of(X) == pytest.approx(-kmeans.score(X)) == pytest.approx(2.5)
    np.testing.assert_allclose(pca.transform(X), clone(pca).fit_transform(X), atol=1e-12)
    np.testing.assert_allclose(partial.partial_fit(X).components_, pca.components_, atol=1e-12)
    assert stream.update(X).result().singular_values == pytest.approx([6, 8**0.5])


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_pickled_kmeans_streams_resume():
    stream, estimator = pickle.loads(
        (VERSION_1.with_name("saved_v3") / "kmeans_streams.pickle").read_bytes()
    )
    assert stream.update(X).result().cost == pytest.approx(5)
    assert estimator.partial_fit(X).inertia_ == pytest.approx(5)


def test_load_refuses_other_files(tmp_path):
    np.savez(tmp_path / "later.npz", format_version=5, kind="LowRank")
    np.savez(tmp_path / "other.npz", x=X)
    np.savez(tmp_path / "pickled.npz", format_version=1, kind=np.array([print], object))
    (tmp_path / "text.npz").write_text("hello")
    for name, cause in (
        ("later", "version 4"),
        ("other", "no format"),
        ("pickled", "pickle"),
        ("text", "zip"),
    ):
        with pytest.raises(ValueError, match=cause):
            rowspan.load(tmp_path / f"{name}.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "result.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        MAKERS["selection"]().save(tmp_path / "result.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
