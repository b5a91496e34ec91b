"""Folders of shards: those that are empty, and Hive's partition keys."""

from pathlib import Path

import numpy as np
import pytest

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
