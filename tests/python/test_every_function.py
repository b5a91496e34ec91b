"""Every public function, over every kind of input and every hard input that applies to all."""

import warnings

import dask.array as da
import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import zarr

import rowspan
from reference import blobs, dense


def each(function, methods, measure, *arguments, **options):
    def job(method):
        return lambda X, **more: measure(
            function(X, *arguments, method=method, random_state=1, **options, **more)
        )

    return {f"{function.__name__} {method}": job(method) for method in methods.split()}


def one(function, measure, *arguments, **options):
    return {
        function.__name__: lambda X, **more: measure(
            function(X, *arguments, random_state=1, **options, **more)
        )
    }


def squared_norm(array):
    array = array.compute() if hasattr(array, "compute") else array
    return (dense(array) ** 2).sum()


def energy_of(fit):
    return (fit.singular_values.astype(float) ** 2).sum()


def streamed(X, k, method, random_state, **options):
    return rowspan.StreamingSVD(k, 12, method=method, **options).update(X).result()


def farthest_rows(X, size, random_state, **options):
    return rowspan.farthest_rows(X, size, **options)


def trimmed_svd(X, k, **options):
    return rowspan.svd(X, k, center=True, trim=0.2, **options)


def centred_columns(X, size, **options):
    return rowspan.select_columns(X, size, center=True, **options)


# Each job returns a quantity that scales as the square of X.
JOBS = (
    each(rowspan.svd, "auto exact adaptive gaussian sarlos", lambda r: r.error, 2)
    | each(streamed, "frequent_directions turnstile", energy_of, 2)
    | each(rowspan.select_rows, "greedy adaptive volume norm leverage", lambda r: r.error, 2)
    | each(rowspan.select_columns, "greedy adaptive pivoted", lambda r: r.error, 2)
    | each(rowspan.project, "gaussian sign mailman countsketch osnap srht", squared_norm, 5)
    | each(rowspan.sketch, "osnap svd approx_svd nonoblivious leverage residual_leverage bss",
           lambda r: squared_norm(r.data), 2, size=6)
    | one(farthest_rows, lambda r: r.radii[-1] ** 2, 4)
    | one(trimmed_svd, lambda r: r.error, 2)
    | one(centred_columns, lambda r: r.error, 2)
    | one(rowspan.cur, lambda r: r.error, 2, 2)
    | one(rowspan.spanning_rows, lambda r: r.error, 1, eps=0.5, size=3)
    | one(rowspan.fit_subspace, lambda r: r.cost**2, 2)
    | one(rowspan.kmeans, lambda r: r.cost, 3)
    | one(rowspan.codebooks, lambda r: r.cost, 2, 3)
    | one(rowspan.projective_clustering, lambda r: r.cost, 3, 1)
    | one(rowspan.projective_ptas, lambda r: r.cost, 3, 1, eps=1)
    | one(rowspan.coreset, lambda r: r.offset, 1, size=20)
)  # fmt: skip
every_job = pytest.mark.parametrize("job", JOBS)
WEIGHTED = [
    job
    for job in JOBS
    if job.split()[0] not in ("project", "streamed", "cur", "sketch", "farthest_rows")
]
BASE = np.round(20 * blobs(np.random.default_rng(0), 90, 12, 3)[0])
BASE.flags.writeable = False


def noncanonical_csr(X):
    """64-bit, unsorted and repeated indices, in read-only buffers."""
    rows, cols = X.shape
    csr = sp.csr_array(X)
    csr.data = np.hstack([X[:, ::-1], X]).ravel() / 2
    csr.indices = np.tile(np.r_[np.arange(cols)[::-1], np.arange(cols)], rows).astype(np.int64)
    csr.indptr = np.arange(rows + 1, dtype=np.int64) * 2 * cols
    for array in (csr.data, csr.indices, csr.indptr):
        array.flags.writeable = False
    return csr


def kinds(X, folder):
    np.save(folder / "x.npy", X)
    blocks = np.split(X, [0, 40, 40, 89])
    yield "fortran", np.asfortranarray(X)
    yield "strided", np.repeat(X[::-1], 2, axis=1)[::-1, ::2]
    yield "big-endian", X.astype(">f8")
    yield "list", X.tolist()
    yield "frame", pd.DataFrame(X)
    yield "csr", sp.csr_matrix(X)
    yield "csc", sp.csc_array(X)
    yield "noncanonical csr", noncanonical_csr(X)
    yield "memmap", np.load(folder / "x.npy", mmap_mode="r")
    yield "path", folder / "x.npy"
    yield "blocks", rowspan.from_blocks(lambda: iter(blocks))
    yield "sparse blocks", rowspan.from_blocks(lambda: map(sp.coo_array, blocks))
    with h5py.File(folder / "x.h5", "w") as file:
        yield "h5py", file.create_dataset("x", data=X)
    yield "zarr", zarr.array(X)
    yield "dask", da.from_array(X, chunks=((40, 0, 49, 1), (5, 7)))


@every_job
def test_every_kind_of_input_gives_one_result(job, tmp_path):
    expected = JOBS[job](BASE)
    assert JOBS[job](BASE.astype(np.int16)) == expected
    assert JOBS[job](BASE.astype(np.float16)) == pytest.approx(expected)
    short = BASE.astype(ml_dtypes.bfloat16)
    assert JOBS[job](short) == pytest.approx(JOBS[job](short.astype(float)))
    for name, X in kinds(BASE, tmp_path):
        assert JOBS[job](X) == pytest.approx(expected, rel=1e-5), name


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("job", [job for job in JOBS if "streamed" not in job])
def test_a_wide_stream_that_turns_out_short_gives_the_same_result(job, storage):
    X = blobs(np.random.default_rng(0), 36, 200, 3)[0]
    stream = rowspan.from_blocks(lambda: map(storage, np.split(X, 3)))
    assert JOBS[job](stream) == pytest.approx(JOBS[job](storage(X)), rel=0.01)


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 2.0**-85), ("f4", 2.0**80), ("f8", 2.0**-400), ("f8", 2.0**400)]
)
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@every_job
def test_results_scale_with_the_data(job, dtype, scale, storage):
    expected = JOBS[job](storage(BASE.astype(dtype)))
    assert JOBS[job](storage((BASE * scale).astype(dtype))) / scale**2 == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("value", [np.nan, -np.inf])
@every_job
def test_an_error_locates_the_first_bad_value(job, value, tmp_path):
    X = BASE.copy()
    X[57, 3] = X[80, 1] = value
    for _, rows in kinds(X, tmp_path):
        with pytest.raises(ValueError, match=r"(NaN|inf).* row 57, column 3"):
            JOBS[job](rows)


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (BASE * 1j, "complex"),
        (sp.csr_array(BASE * 1j), "complex"),
        (BASE.astype(str), "text"),
        (pd.DataFrame(BASE).astype({4: str}), "row 0, column 4"),
        (np.ma.masked_greater(BASE, 0), "masked"),
        (BASE[:0], "no rows"),
        (BASE[:, :0], "columns"),
        (BASE[None], "2 dimensions"),
        ([[1, 2], [3]], "one length"),
        (None, "array of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@every_job
def test_input_that_is_not_a_real_matrix_is_refused(job, X, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        JOBS[job](X)


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    ("part", "value"), [("indices", 10**6), ("indices", -1), ("indptr", 0), ("indptr", 10**6)]
)
@every_job
def test_broken_sparse_structure_is_refused(job, layout, part, value):
    X = layout(BASE)
    getattr(X, part)[5] = value
    for rows in (X, rowspan.from_blocks(lambda: [X])):
        with pytest.raises(ValueError, match=r"indptr|ind(ex|ices)"):
            JOBS[job](rows)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("fill", [0, 7])
@every_job
def test_constant_matrices_give_no_nan(job, storage, fill):
    X = storage(np.full((40, 12), fill))
    if job == "select_rows volume":
        with pytest.raises(ValueError, match="rank"):
            JOBS[job](X)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        value = JOBS[job](X)
    assert value < 1e-12 or (
        fill and job.split()[0] in ("project", "sketch", "streamed") and value < 1e6
    )


@every_job
def test_results_are_identical_on_any_number_of_threads(job):
    X = blobs(np.random.default_rng(0), 9000, 12 if "streamed" in job else 150, 3)[0].astype("f4")
    for rows in (X, sp.csr_array(X * (X > 3))):
        assert len({JOBS[job](rows, n_threads=n) for n in (1, 2, 5)}) == 1


@pytest.mark.parametrize("job", WEIGHTED)
def test_a_row_of_weight_zero_has_no_effect(job):
    weights, with_outlier = np.r_[np.ones(89), 0], BASE.copy()
    with_outlier[-1] = 1e9
    assert JOBS[job](with_outlier, sample_weight=weights) == pytest.approx(
        JOBS[job](BASE, sample_weight=weights)
    )
