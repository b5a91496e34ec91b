"""Folders of shards: those that are empty, and Hive's partition keys."""

from pathlib import Path

import numpy as np
import pytest

import rowspan
from rowspan.cli import plots
from rowspan.cli.main import main
from test_awkward_files import FRAME, NAMES, X, folder, read  # noqa: F401

WRITERS = {
    "csv": lambda frame, path, index: frame.to_csv(path, index=index),
    "tsv": lambda frame, path, index: frame.to_csv(path, sep="\t", index=index),
    "xlsx": lambda frame, path, index: frame.to_excel(path, index=index),
}
WAVELENGTHS = FRAME.set_axis(range(400, 1000, 100), axis=1)


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("empty", [0, 1, 2])
@pytest.mark.parametrize(
    ("frame", "index", "options"),
    [
        (FRAME, False, {}),
        (WAVELENGTHS, False, {"header": True}),
        (WAVELENGTHS.set_axis(NAMES).rename_axis("sample"), True, {}),
        (FRAME.set_axis(range(6), axis=1), False, {}),
        (FRAME.set_axis(range(6), axis=1), True, {}),
    ],
    ids=["words", "numbers", "numbers and a label", "default names", "default names and index"],
)
def test_a_shard_with_only_a_header_is_left_out(suffix, empty, frame, index, options):
    Path("shards").mkdir()
    parts = [frame[:15], frame[15:]]
    parts.insert(empty, frame[:0])
    for number, part in enumerate(parts):
        WRITERS[suffix](part, f"shards/p{number}.{suffix}", index)
    rows, source, warned = read("shards", **options)
    np.testing.assert_array_equal(rows, X)
    assert source.column_names == list(map(str, frame.columns))
    assert f"left out p{empty}.{suffix}: it has no rows" in warned


def test_an_error_that_ends_like_an_empty_file_is_not_skipped():
    FRAME.to_csv("p0.csv", index=False)
    FRAME.rename(columns={"a": "has no rows"}).iloc[:, ::-1].to_csv("p1.csv", index=False)
    with pytest.raises(ValueError, match=r"p1\.csv: it has no column 'a'"):
        read(["p1.csv", "p0.csv"], columns=["a"])


KEYED = FRAME.assign(year=2020 + np.arange(30) // 20, month=np.arange(30) // 10, site="north")
SHARD_WRITERS = WRITERS | {
    "jsonl": lambda frame, path, _: frame.to_json(path, orient="records", lines=True),
    "parquet": lambda frame, path, index: frame.to_parquet(path, index=index),
}


@pytest.fixture(params=SHARD_WRITERS)
def hive(request):
    for (year, month), part in KEYED.groupby(["year", "month"]):
        path = Path(f"hive/site=north/year={year}/month={month}/part-0.{request.param}")
        path.parent.mkdir(parents=True)
        SHARD_WRITERS[request.param](part[FRAME.columns[:: -1 if month else 1]], path, False)
    return "hive"


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (["a", "b", "year"], ["a", "b", "year"]),
        (["month", "0-1", "year", "e:f"], ["month", "a", "b", "year", "e", "f"]),
        (["year", "month"], ["year", "month"]),
    ],
)
def test_columns_can_name_a_partition_key(hive, columns, names):
    rows, source, warned = read(hive, columns=columns)
    np.testing.assert_array_equal(rows, KEYED[names])
    assert (source.column_names, warned) == (names, "")
    assert "site" in source.left_out
    assert "year" not in source.left_out
    fit = rowspan.svd(KEYED[names], 2)
    np.testing.assert_allclose(fit.transform(hive), fit.transform(KEYED[names]))


def test_a_partition_key_can_be_excluded_or_colour_a_plot(hive, monkeypatch):
    rows, _, warned = read(hive, exclude=["site", "year", "month", "a"])
    assert (rows.tolist(), warned) == (X[:, 1:].tolist(), "")
    with pytest.raises(ValueError, match="site"):
        read(hive, columns=["a", "site"])
    seen, draw = [], plots.plot_scores
    monkeypatch.setattr(plots, "plot_scores", lambda *given: draw(*given) and seen.append(given[2]))
    assert main(["svd", hive, "-k2", "--color", "year", "--plot", "p.png"]) == 0
    np.testing.assert_array_equal(seen[0].astype(int), KEYED["year"])
