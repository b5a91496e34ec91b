"""`svds`, on matrices and on operators, against LAPACK."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rowspan
from reference import decaying

FORMS = (np.asarray, sp.csr_array, sp.csc_matrix, aslinearoperator, aslinearoperator, da.from_array)


def random_matrix(random):
    rows, cols = random.choice([7, 60, 300, 500], 2)
    size = min(rows, cols)
    values = [
        np.arange(1, size + 1) ** -random.uniform(0.1, 2),
        np.repeat(0.7 ** np.arange(size), 20)[:size],
        np.arange(size) < 3,
        1 + 0.1 * random.random(size),
        np.r_[1000, 0.9 ** np.arange(size - 1)],
    ][random.integers(5)]
    left, right = (np.linalg.qr(random.normal(size=(n, size)))[0] for n in (rows, cols))
    return (left * values @ right.T * random.choice([1, 1, 1e-24, 1e24])).astype(
        random.choice(["f4", "f8"])
    )


@pytest.mark.parametrize("seed", range(120))
def test_triplets_are_accurate_to_rounding(seed):
    random = np.random.default_rng(seed)
    A = random_matrix(random)
    k = min(random.choice([1, 6, 30]), *A.shape)
    U, s, Vt = rowspan.svds(FORMS[seed % len(FORMS)](A), k, rng=seed)
    assert {U.dtype, s.dtype, Vt.dtype} == {A.dtype}
    epsilon, true = np.finfo(A.dtype).eps, np.linalg.svd(A.astype(float), compute_uv=False)
    A, U, s, V = (
        A.astype(float) / true[0],
        U.astype(float),
        s.astype(float) / true[0],
        Vt.T.astype(float),
    )
    np.testing.assert_allclose(s, true[:k][::-1] / true[0], atol=200 * epsilon)
    for vectors in (U, V):
        np.testing.assert_allclose(vectors.T @ vectors, np.eye(k), atol=100 * epsilon)
    for residuals in (A @ V - U * s, A.T @ U - V * s):
        assert (np.linalg.norm(residuals, axis=0) * s).max() <= 200 * epsilon


def test_scipys_arguments(rng, tmp_path):
    A = rng.normal(size=(40, 30))
    s = rowspan.svds(A, 3, return_singular_vectors=False)
    np.save(tmp_path / "a.npy", A)
    np.testing.assert_allclose(
        rowspan.svds(tmp_path / "a.npy", 3, 20, 1e-3, "LM", np.ones(30), 99)[1], s
    )
    assert rowspan.svds(A, return_singular_vectors="u", solver="propack", random_state=0)[2] is None
    assert rowspan.svds(A, return_singular_vectors="vh")[0] is None
    for rows, options in ((A, {"which": "SM"}), (A * 1j, {}), (aslinearoperator(A * 1j), {})):
        with pytest.raises((ValueError, TypeError), match=r"use scipy\.sparse\.linalg\.svds"):
            rowspan.svds(rows, **options)


def operator(matmat, rmatmat, size=400):
    return LinearOperator((size, size), matmat, rmatmat, matmat, float, rmatmat)


@pytest.mark.parametrize("error", [KeyError("mine"), KeyboardInterrupt()])
def test_an_exception_in_the_operator_propagates(error):
    calls = []

    def product(block):
        calls.append(block.shape[1])
        if len(calls) == 6:
            raise error
        return np.cumsum(block, axis=0)

    with pytest.raises(type(error)) as caught:
        rowspan.svds(operator(product, product), 3)
    assert caught.value is error
    assert min(calls) > 1


def test_a_faulty_operator_is_reported(rng):
    A, B = rng.normal(size=(2, 400, 400))
    with pytest.warns(rowspan.ConvergenceWarning, match="transpose of matmat"):
        rowspan.svds(operator(A.dot, B.dot), 2, maxiter=3)
    with pytest.raises(ValueError, match="NaN"):
        rowspan.svds(operator(lambda block: block * np.nan, A.dot), 2)
    with pytest.raises(ValueError, match="shape"):
        rowspan.svds(operator(A[:9].dot, A.dot), 2)


@pytest.mark.parametrize(("dtype", "offset"), [("f4", 1000), ("f8", 1e7)])
@pytest.mark.parametrize("shape", [(1000, 60), (60, 1000), (1000, 65)])
def test_an_operator_with_a_short_side_keeps_its_small_values(dtype, offset, shape):
    A = (np.random.default_rng(0).normal(size=shape) + offset).astype(dtype)
    found = rowspan.svds(aslinearoperator(A), 6, rng=0)[1]
    np.testing.assert_allclose(found[::-1], np.linalg.svdvals(A.astype(float))[:6], rtol=1e-3)


@pytest.mark.parametrize("k", [6, 20, 70])
def test_a_zero_operator(k):
    U, s, Vt = rowspan.svds(aslinearoperator(np.zeros((400, 400))), k)
    assert not s.any()
    for gram in (U.T @ U, Vt @ Vt.T):
        np.testing.assert_allclose(gram, np.eye(k), atol=1e-12)


class Centred(LinearOperator):
    """Its products broadcast wrongly on an n x 1 array."""

    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A, self.mean, self.calls = A, A.mean(axis=0), 0

    def _matvec(self, x):
        assert x.ndim == 1
        self.calls += 1
        return self.A @ x - self.mean @ x

    def _rmatvec(self, y):
        self.calls += 1
        return self.A.T @ y - self.mean * y.sum()


@pytest.mark.parametrize(
    "form",
    [
        lambda op: op,
        lambda op: LinearOperator(op.shape, op._matvec, op._rmatvec, dtype=float),
        lambda op: 0.5 * op + op / 2,
        lambda op: op.T,
        lambda op: op.H,
        lambda op: op @ aslinearoperator(sp.eye_array(90)),
    ],
    ids=["subclass", "functions", "sum", "transpose", "adjoint", "product"],
)
def test_an_operator_that_takes_only_1d_vectors(form):
    A = np.random.default_rng(0).random((200, 90))
    found = rowspan.svds(form(Centred(A)), 3)[1]
    np.testing.assert_allclose(found[::-1], np.linalg.svdvals(A - A.mean(axis=0))[:3])


def test_a_block_product_with_a_loop_of_its_own(rng):
    A = rng.normal(size=(200, 90))
    operator = LinearOperator(
        A.shape, A.dot, rmatmat=lambda X: np.column_stack([A.T @ x for x in X.T]), dtype=float
    )
    np.testing.assert_allclose(rowspan.svds(operator, 3)[1][::-1], np.linalg.svdvals(A)[:3])


def test_an_operator_without_a_transpose_is_refused():
    class Forward(LinearOperator):
        def _matvec(self, x):
            return np.cumsum(x)

    for A in (Forward(float, (90, 90)), LinearOperator((90, 90), np.cumsum, dtype=float)):
        with pytest.raises(TypeError, match="needs `rmatvec`"):
            rowspan.svds(A, 3)


@pytest.mark.parametrize("k", [1, 2, 6, 20])
@pytest.mark.parametrize("power", [0.3, 1.0])
def test_an_operator_without_block_products_gets_few_calls(rng, k, power):
    A = decaying(rng, 900, 500, power)
    ours, theirs = Centred(A), Centred(A)
    rowspan.svds(ours, k, rng=0)
    scipy.sparse.linalg.svds(
        LinearOperator(A.shape, lambda x: theirs._matvec(x.ravel()), theirs._rmatvec, dtype=float),
        k,
        rng=0,
    )
    assert ours.calls <= 1.5 * theirs.calls


def grid_laplacian(rows, cols):
    paths = [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in (rows, cols)]
    first, second = (2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in (rows, cols))
    return sp.kronsum(*paths, format="csr"), np.sort(np.add.outer(first, second).ravel())


@pytest.mark.parametrize("shape", [(30, 31), (30, 30)], ids=["single values", "pairs"])
@pytest.mark.parametrize("k", [1, 2, 3, 6])
@pytest.mark.parametrize(
    "form", [sp.csr_array, aslinearoperator, lambda A: LinearOperator(A.shape, A.dot, A.dot)]
)
def test_the_laplacian_of_a_grid(shape, k, form):
    A, values = grid_laplacian(*shape)
    np.testing.assert_allclose(rowspan.svds(form(A), k, rng=k)[1], values[-k:], rtol=1e-12)


def test_a_long_iteration_converges():
    size = 600
    differences = LinearOperator(
        (size - 1, size), np.diff, lambda y: -np.diff(y, prepend=0, append=0), dtype=float
    )
    found = rowspan.svds(differences, 1, rng=0)[1]
    assert found[0] == pytest.approx(2 * np.cos(np.pi / (2 * size)), rel=1e-12)


@pytest.mark.parametrize("seed", [np.random.SeedSequence(5), [1, 2], 2**100])
def test_rng_is_anything_that_default_rng_takes(rng, seed):
    A = sp.random_array((2000, 1500), density=0.01, rng=rng)
    first, second = (rowspan.svds(A, 2, rng=given) for given in (seed, np.random.PCG64(seed)))
    np.testing.assert_array_equal(first[0], second[0])


def test_a_start_for_a_dask_array_of_unknown_length(rng):
    A = rng.normal(size=(60, 20))
    lazy = da.from_array(A, (20, 20))
    found = rowspan.svds(lazy[lazy[:, 0] > -1], 2, v0=np.ones(20))[1]
    np.testing.assert_allclose(found[::-1], np.linalg.svdvals(A[A[:, 0] > -1])[:2])
