"""Product quantisers, against brute force and faiss."""

import json
import pickle

import dask.array as da
import faiss
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import rowspan
from rowspan.cli.main import main


def squared_distances(X, books):
    """n x n_codebooks x n_clusters."""
    parts = zip(np.hsplit(X.astype(float), len(books.centers)), books.centers, strict=True)
    return np.stack([cdist(part, centres, "sqeuclidean") for part, centres in parts], axis=1)


def assert_exact(X, books, codes, weights=1):
    squared = squared_distances(X, books)
    chosen = np.take_along_axis(squared, codes[:, :, None].astype(int), 2)[:, :, 0]
    np.testing.assert_allclose(chosen, squared.min(axis=2), rtol=1e-4, atol=1e-9)
    errors = ((books.decode(codes) - X.astype(float)) ** 2).sum(axis=1)
    np.testing.assert_allclose(errors, chosen.sum(axis=1), rtol=1e-4, atol=1e-9)
    assert books.cost == pytest.approx((weights * errors).sum(), rel=1e-4, abs=1e-9)


STORAGES = (
    np.asarray,
    np.asfortranarray,
    sp.csr_array,
    lambda X: da.from_array(X, (700, -1)),
    lambda X: rowspan.from_blocks(lambda: np.array_split(X, 3)),
)


@pytest.mark.parametrize("seed", range(40))
def test_codes_are_the_nearest_centres_and_the_cost_is_theirs(seed):
    random = np.random.default_rng(seed)
    groups, width = random.integers(1, 5), random.choice([1, 3, 8, 40])
    rows, count = random.choice([300, 2000, 11_000]), int(random.choice([1, 5, 16, 70]))
    X = random.lognormal(4, 0.3, (rows, groups * width)).astype(random.choice(["f4", "f8", "u1"]))
    weights = random.lognormal(size=rows) * (random.random(rows) < 0.9) if seed % 3 == 0 else None
    stored = STORAGES[seed % len(STORAGES)](X)
    books = rowspan.codebooks(stored, groups, count, sample_weight=weights, random_state=seed)
    codes = np.asarray(books.encode(stored))
    assert (books.centers.shape, codes.dtype) == ((groups, count, width), np.uint8)
    assert_exact(X, books, codes, 1 if weights is None else weights)


@pytest.mark.parametrize(("groups", "bits"), [(8, 4), (4, 8)])
def test_the_error_is_no_higher_than_that_of_faiss(rng, groups, bits):
    X = rng.standard_t(8, (20_000, 32)).astype(np.float32)
    peer = faiss.ProductQuantizer(32, groups, bits)
    peer.train(X)
    error = ((peer.decode(peer.compute_codes(X)) - X) ** 2).sum()
    assert rowspan.codebooks(X, groups, 2**bits, random_state=0).cost <= 1.002 * error


def test_more_than_256_clusters_get_wider_codes(rng):
    X = rng.normal(size=(1000, 4))
    books = rowspan.codebooks(X, 2, 300, random_state=0)
    assert books.encode(X).dtype == np.uint16
    assert_exact(X, books, books.encode(X))


def test_repeated_rows_and_constant_columns_leave_every_centre_defined(rng):
    X = np.c_[np.full((9000, 2), 7), rng.integers(3, size=(9000, 2))].astype(np.float32)
    books = rowspan.codebooks(X, 2, 16, random_state=0)
    assert np.isfinite(books.centers).all()
    np.testing.assert_allclose(books.decode(books.encode(X)), X, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_rare_far_rows_get_centres_though_a_sample_misses_most(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(30_000, 4))
    X[:6] *= 1000
    books = rowspan.codebooks(X, 1, 16, random_state=seed)
    assert books.cost <= 1.05 * rowspan.kmeans(X, 16, random_state=seed).cost


def test_a_row_of_fill_values_changes_no_other_code(rng):
    X = rng.normal(size=(500, 6)).astype(np.float32)
    books = rowspan.codebooks(X, 3, 16, random_state=0)
    before = books.encode(X)
    X[0] = 9.97e36
    np.testing.assert_array_equal(books.encode(X)[1:], before[1:])


def test_any_number_of_threads_gives_the_same_bits(rng):
    X = rng.normal(size=(12_000, 12))
    found = [rowspan.codebooks(X, 3, 20, random_state=0, n_threads=n) for n in (1, 2, 5)]
    assert len({books.centers.tobytes() for books in found}) == 1


def test_bad_input_is_named(rng):
    X = rng.normal(size=(50, 12))
    with pytest.raises(ValueError, match="nearest numbers that do are 4 and 6"):
        rowspan.codebooks(X, 5, 4)
    with pytest.raises(ValueError, match="n_clusters=256 is above the number of rows, 50"):
        rowspan.codebooks(X, 3)
    books = rowspan.codebooks(X, 3, 4)
    for codes in ([[0, 1]], [[0, 1, 4]], [[0, 1, -1]]):
        with pytest.raises(ValueError, match="codes must"):
            books.decode(codes)
    X[40, 7] = np.nan
    with pytest.raises(ValueError, match="NaN at row 40, column 7"):
        books.encode(X)


def test_saving_pickling_and_the_commands(rng, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X = rng.normal(size=(300, 6))
    np.save("x.npy", X)
    for output in ("books.npz", "fitted.npy"):
        assert main(["codebooks", "x.npy", "-m3", "-k8", "--seed=0", "--json", "-o", output]) == 0
        assert json.loads(capsys.readouterr().out)["centers_shape"] == [3, 8, 2]
    assert main(["apply", "books.npz", "x.npy", "-o", "codes.npy"]) == 0
    books = pickle.loads(pickle.dumps(rowspan.load("books.npz")))
    assert np.load("codes.npy").dtype == np.uint8
    assert_exact(X, books, np.load("codes.npy"))
    np.testing.assert_array_equal(np.load("fitted.npy"), np.load("codes.npy"))
