"""Arguments that mean the same in every function, and the types of public signatures."""

import inspect

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import rowspan
from reference import blobs, decaying


def test_n_init_may_be_auto(rng):
    X = blobs(rng, 60, 2, 2)[0]
    options = {"n_init": "auto", "random_state": 0}
    best = rowspan.kmeans(X, 2, n_init=5, random_state=0).cost
    assert rowspan.kmeans(X, 2, **options).cost == pytest.approx(best)
    assert rowspan.StreamingKMeans(2, **options).update(X).result().cost == pytest.approx(best)
    assert rowspan.projective_ptas(X, 2, 0, eps=1, **options).cost == pytest.approx(best)
    with pytest.raises(TypeError, match="n_init"):
        rowspan.kmeans(X, 2, n_init="many")


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_svds_reports_its_passes(kind, rng, capsys):
    A, reports = kind(decaying(rng, 900, 400)), []
    rowspan.svds(A, 3, progress=lambda *report: reports.append(report))
    assert reports == sorted(reports)
    assert reports[-1][1] == 900
    rowspan.svds(A, 3, progress=True)
    assert "pass 1" in capsys.readouterr().err


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("method", ["frequent_directions", "incremental"])
def test_a_weighted_stream_counts_its_rows_that_often(method, center, rng):
    X, counts = decaying(rng, 300, 8) + 1, rng.integers(0, 4, 300)
    counts[:100] = 0
    repeated = X.repeat(counts, axis=0)
    expected = np.linalg.svd(repeated - center * repeated.mean(axis=0), compute_uv=False)[:3]
    for rows in (X, rowspan.from_blocks(lambda: iter(np.split(X, 3)))):
        stream = rowspan.StreamingSVD(3, 8, method=method, center=center).update(rows, counts)
        for wrong in (counts[1:], np.r_[counts, 1], -counts):
            with pytest.raises(ValueError, match="sample_weight"):
                stream.update(rows, wrong)
        assert stream.result().singular_values == pytest.approx(expected)
        assert stream.result().weight == counts.sum()


def test_no_public_argument_is_typed_any():
    public = [getattr(rowspan, name) for name in rowspan.__all__]
    methods = [
        member
        for kind in filter(inspect.isclass, public)
        for name, member in inspect.getmembers(kind, inspect.isfunction)
        if member.__module__.startswith("rowspan") and (name[0] != "_" or name == "__init__")
    ]
    untyped = [
        f"{function.__qualname__}: {p.name}"
        for function in [*filter(inspect.isfunction, public), *methods, rowspan.pp.pca]
        for p in inspect.signature(function).parameters.values()
        if str(p.annotation) == "typing.Any" and p.kind != p.VAR_KEYWORD
    ]
    assert untyped == []
