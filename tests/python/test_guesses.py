"""Layout inference: every row is checked against it, and anything skipped gives a warning."""

import csv
import gzip
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.dataset
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import xarray as xr

from rowspan.cli.main import main
from rowspan.io.files import text
from rowspan.io.sources import source
from test_awkward_files import COLUMNS, FRAME, NAMES, X, folder, lines, read, write  # noqa: F401

HEAD = "a,b,c,d,e,f\n"
SUBSET_NAMES = [f'"{3 * i + 2}"' for i in range(30)]
LEVELS = pd.MultiIndex.from_product([["h", "w"], ["lo", "mid", "hi"]])
TEXTS = {
    "R's subset": ('"a" "b" "c" "d" "e" "f"\n' + lines(SUBSET_NAMES, " "), "row names"),
    "R's numbers": ('"4" "9" "5" "7" "1" "2"\n' + lines(NAMES, " "), "row names"),
    "decades": ("city,1960,1970,1980,1990,2000,2010\n" + lines(NAMES), "city"),
    "appended": (HEAD + lines().replace("\n", "\n" + HEAD, 1), "line 3, as the header again"),
    "saved twice": (
        "Unnamed: 0.1,Unnamed: 0," + HEAD + lines([f"{i},{i}" for i in range(30)]),
        "Unnamed: 0.1, Unnamed: 0",
    ),
    "CR CR LF": ((HEAD.replace("a", "a" * 2000) + lines()).replace("\n", "\r\r\n"), "^$"),
    "bare CR": ((HEAD.replace("a", "a" * 2000) + lines()).replace("\n", "\r"), "^$"),
    "euros": (HEAD.replace(",", ";") + lines(None, " €;", " €").replace(".", ","), "^$"),
    "two levels": (pd.DataFrame(X, pd.Index(NAMES, name="site"), LEVELS).to_csv(), "site"),
    "savetxt's numbers": ("# 4 5 6 7 8 9\n" + lines(None, " "), "^$"),
    "a footnote": (HEAD + lines() + "\nSource: survey 2024\n", "line 33, as a note"),
    "a padded footnote": ("n," + HEAD + lines(NAMES) + "* in tonnes,,,,,,\n", "as a note"),
    "a title with a number": ("Year,2024,,,,\n" + HEAD + lines(), "^$"),
    "lists": (pd.DataFrame({"label": 7, "e": X.tolist()}).to_csv(index=False), "label"),
    "NumPy's lists": (pd.DataFrame({"e": list(X)}).to_csv(), "row names"),
    "a long cell": ("t," + HEAD + lines([f'"{"x" * 200_000}"', *NAMES[1:]]), "row names"),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("chunk_size", [64, 1 << 22])
def test_tables_from_other_tools(name, chunk_size, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_CHARACTERS", chunk_size)
    content, note = TEXTS[name]
    rows, _, warned = read(write("x.csv", content))
    np.testing.assert_array_equal(rows, X)
    assert re.search(note, warned)


LATE = "a;b\n" + "12;7\n5;9\n" * 150


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LATE + "6.096;1\n", "line 302: '6.096' is ambiguous.*decimal"),
        (LATE.replace(";", "\t") + "6,096\t1\n", "line 302: '6,096' is ambiguous"),
        ("a;b\n6,1 kg;2,5 kg\n7,2 kg;3,5 kg\n", "no rows of numbers"),
        (HEAD + lines() + "see below\n" + lines(), "line 32: .*ragged"),
        ("n," + HEAD + lines(NAMES) + "s30,1.5", "line 32: .*truncated"),
        (json.dumps(dict(zip(NAMES, X.tolist(), strict=True))), "one JSON document"),
        (FRAME.to_json(), "one JSON document"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_row_that_contradicts_the_layout_is_reported(content, cause):
    with pytest.raises(ValueError, match=cause):
        read(write("x.json" if content[0] == "{" else "x.csv", content))


def test_an_unambiguous_late_decimal_mark_is_used():
    assert read(write("x.csv", LATE + "6.096;1.5\n"))[0][-1].tolist() == [6.096, 1.5]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (FRAME.to_csv(header=False), "column 0 counts the rows.*exclude"),
        (HEAD + lines() + ",".join(map(str, X.mean(axis=0))), "mean of the others"),
        ("n," + HEAD + lines([*NAMES[1:], "Median"]), "called 'Median'"),
        ("5,10,15\n" + "7.5,3.1,4.4\n1.5,9.1,2.4\n" * 5, "give header"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_suspicious_rows_and_columns_give_warnings(content, note):
    assert re.search(note, read(write("x.csv", content))[2])


def test_names_and_missing_values():
    assert read(write("x.csv", "# of rooms,b\n1,2\n3,5\n"))[1].column_names == ["# of rooms", "b"]
    returns = FRAME.set_axis(NAMES).pct_change(2)
    np.testing.assert_allclose(read(write("x.csv", returns.to_csv()), missing="nan")[0], returns)
    incomplete = [[1.0, 2.0], [np.nan, np.nan]]
    pq.write_table(pa.table({"e": [[1.0, 2.0], None]}), "x.parquet")
    for name in (
        "x.parquet",
        write("x.jsonl", "[1, 2]\nnull\n"),
        write("y.jsonl", '{"a": 1, "b": 2}\n{"a": null, "b": NaN}\n'),
        write("x.mtx", "%%MatrixMarket matrix array real general\n2 2\n1\nnan\n2\nNaN\n"),
        write("x.svm", "1 1:1 2:2\n0 1:nan 2:nan\n"),
    ):
        np.testing.assert_array_equal(read(name, missing="nan")[0], incomplete)


def test_svmlight_labels():
    assert read(write("x.svm", "1:0.5 2:3\n2:0.5 1:4\n"))[0].tolist() == [[0, 3], [4, 0]]
    assert read(write("x.svm", "1,2 2:3\n \n 1:4\n"))[0].tolist() == [[0, 3], [0, 0], [4, 0]]


def test_numbers_stored_as_text_in_a_sheet():
    book = openpyxl.Workbook()
    for row in (["a", "b"], ["6,096", 1.5], ["7,5", 2]):
        book.active.append(row)
    book.save("x.xlsx")
    with pytest.raises(ValueError, match="line 2: '6,096' is ambiguous"):
        read("x.xlsx")
    assert read("x.xlsx", decimal=",")[0].tolist() == [[6.096, 1.5], [7.5, 2]]
    book.active["XFD20000"] = "x"
    book.save("x.xlsx")
    with pytest.raises(ValueError, match="row 20000 and column 16384"):
        read("x.xlsx", decimal=",")


def test_arrow_columns_that_are_not_features():
    FRAME.assign(month=pd.period_range("2020", periods=30, freq="M")).to_parquet("x.parquet")
    write(
        "x.jsonl",
        "\n".join(json.dumps({"id": 2**63 + i, "e": r}) for i, r in enumerate(X.tolist())),
    )
    dense = [{"type": 1, "size": None, "indices": None, "values": row} for row in X.tolist()]
    dense[3] = {
        "type": 0,
        "size": 6,
        "indices": [5, 0, 1, 2, 3, 4],
        "values": np.roll(X[3], 1).tolist(),
    }
    pq.write_table(pa.table({"label": np.arange(30.0) % 2, "features": dense}), "spark.parquet")
    Path("shards").mkdir()
    FRAME[:9].assign(note=1.5).to_parquet("shards/a.parquet")
    FRAME[9:].assign(note="x").set_axis(np.arange(21) ** 2).to_parquet("shards/b.parquet")
    for name, note in (
        ("x.parquet", "month"),
        ("x.jsonl", "id"),
        ("spark.parquet", "label"),
        ("shards", "note, __index"),
    ):
        rows, _, warned = read(name)
        assert (rows.tolist(), note in warned) == (X.tolist(), True)
    FRAME[10:].to_parquet("x.parquet")
    assert read("x.parquet")[1].row_names == list(map(str, range(10, 30)))


@pytest.mark.parametrize("kind", ["csv", "feather", "parquet"])
def test_folders_from_other_tools(kind):
    table = pa.table(FRAME.assign(year=np.arange(30) // 15))
    pa.dataset.write_dataset(
        table, "hive", format=kind, partitioning=["year"], partitioning_flavor="hive"
    )
    write("hive/~$lock.xlsx", "x")
    write("hive/more.csv.zst", "x")
    rows, _, warned = read("hive")
    assert rows.tolist() == X.tolist()
    assert re.search("year .as a partition key.*more.csv.zst", warned)


@pytest.mark.parametrize("pattern", ["{}.part", "00000{}_0", "rows.csv.{}"])
def test_shards_without_a_suffix(pattern):
    Path("shards").mkdir()
    for number in range(2):
        FRAME[15 * number :][:15].to_csv("shards/" + pattern.format(number), index=False)
    assert read("shards")[0].tolist() == X.tolist()


def test_hdf5_conventions():
    with h5py.File("x.loom", "w") as file:
        file["matrix"], file["row_attrs/Gene"], file["col_attrs/CellID"] = X.T, COLUMNS, NAMES
        file["named type"] = np.dtype("f4")
    rows, found, _ = read("x.loom")
    assert (rows.tolist(), found.row_names, found.column_names) == (X.tolist(), NAMES, COLUMNS)
    with h5py.File("x.nc", "w") as file:
        values = file.create_dataset("v", X.shape, "f8", fillvalue=9.969209968386869e36)
        values[1:], values.attrs["valid_max"], file["x"] = X[1:], 1.5, np.arange(6)
        file["x"].make_scale()
        values.dims[1].attach_scale(file["x"])
    unwritten = np.arange(30)[:, None] == 0
    np.testing.assert_array_equal(read("x.nc")[0], np.where((X > 1.5) | unwritten, np.nan, X))
    anndata.AnnData(obs=pd.DataFrame(index=NAMES), obsm={"X_umap": X}).write_h5ad("x.h5ad")
    assert "no X, so obsm/X_umap" in read("x.h5ad")[2]
    with h5py.File("x.h5", "w") as file:
        values = file.create_dataset(
            "X", (2, 2), "f4", compression=32008, allow_unknown_filter=True
        )
        values.id.write_direct_chunk((0, 0), bytes(16))
    with pytest.raises(ValueError, match="hdf5plugin"):
        read("x.h5")
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("X", (2, 2**31 + 5), "f4", chunks=(1, 99))
    with pytest.raises(ValueError, match="the limit is"):
        read("x.h5")


def test_chunks_by_column_are_read_once(monkeypatch):
    monkeypatch.setattr(source, "BLOCK_VALUES", 12)
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("X", data=X, chunks=(20, 1), compression="gzip")
    reads, original = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a: reads.append(1) or original(*a))
    assert read("x.h5")[0].tolist() == X.tolist()
    assert len(reads) == 12


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("name", ["x.feather", "x.parquet", "x.jsonl"])
def test_a_table_takes_little_more_memory_than_a_block(rng, name):
    frame = pd.DataFrame(rng.integers(9, size=(20_000, 200)) / 2).add_prefix("c")
    writers = {"x.feather": frame.to_feather, "x.parquet": frame.to_parquet}
    writers.get(name, lambda path: frame.to_json(path, orient="records", lines=True))(name)
    script = f"import rowspan; rowspan.svd({name!r}, 2); print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) < 900_000


def test_outputs(monkeypatch, capsys):
    names = ["a\rb", "日本", *NAMES[2:]]
    FRAME.set_axis(names).to_parquet("x.parquet")
    assert main(["svd", "x.parquet", "-k1", "--center", "-o", "m.npz", "--scores", "s.csv"]) == 0
    assert not re.search("^mean", capsys.readouterr().out, re.MULTILINE)
    assert pd.read_csv("s.csv")["name"].tolist() == names
    old = Path("m.npz").read_bytes()
    Path("taken.csv").mkdir()
    assert main(["svd", "x.parquet", "-k2", "-o", "m.npz", "--scores", "taken.csv"]) == 2
    assert Path("m.npz").read_bytes() == old
    assert main(["info", write("x.csv", "a,b\n1,\n3,4\n"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["missing"] == 1
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["apply", "m.npz", "x.parquet"]) == 0
    assert "日本".encode() in sys.stdout.buffer.getvalue()


def by_csv_module(frame, pick):
    with open("x.txt", "w", newline="", encoding="utf-8") as file:
        options = {"delimiter": pick(",", ";", "\t"), "quoting": pick(0, 1, 2)}
        writer = csv.writer(file, lineterminator=pick("\n", "\r\n", "\r\r\n"), **options)
        writer.writerows([list(frame.columns)] * pick(0, 1) + frame.to_numpy().tolist())
    return "x.txt"


def by_pandas(frame, pick):
    delimiter, name = pick(",", ";", "\t", "|", " "), pick("x.csv", "x.csv.gz", "x.dat")
    options = {"decimal": pick(".", ".", ","), "encoding": pick("utf-8", "utf-8-sig", "utf-16")}
    frame.to_csv(name, sep=delimiter, header=pick(True, True, False), index=pick(0, 1), **options)
    return name


def by_numpy(frame, pick):
    delimiter = pick(",", " ", "\t")
    header = pick("", delimiter.join(map(str, frame.columns)))
    np.savetxt(
        "x.txt", frame, pick("%.18e", "%.10g"), delimiter, header=header, comments=pick("# ", "")
    )
    return "x.txt"


def by_arrow(frame, pick):
    table = pa.Table.from_pandas(frame.rename(columns=str), preserve_index=pick(None, True, False))
    name = pick("x.parquet", "x.feather", "x.arrows", "x.csv")
    if name == "x.arrows":
        with pa.ipc.new_stream(name, table.schema) as writer:
            writer.write_table(table, pick(7, None))
    elif name == "x.parquet":
        pq.write_table(table, name, pick(7, None))
    else:
        (pa.csv.write_csv if name == "x.csv" else pa.feather.write_feather)(table, name)
    return name


def by_openpyxl(frame, pick):
    frame.to_excel("x.xlsx", index=pick(0, 1), startrow=pick(0, 2), startcol=pick(0, 1))
    return "x.xlsx"


def by_xarray(frame, pick):
    packed = {"dtype": "i4", "scale_factor": 0.001, "_FillValue": -(2**31)}
    encoding = {"v": pick({}, packed, {"zlib": True, "chunksizes": (len(frame), 1)})}
    xr.DataArray(frame.to_numpy(float), name="v").to_netcdf(
        "x.nc", engine="h5netcdf", encoding=encoding
    )
    return "x.nc"


def text_of(path):
    """The cells of a workbook, or the ASCII characters of a text file in any encoding."""
    if path.endswith(".xlsx"):
        return pd.read_excel(path).to_csv()
    with (gzip.open if path.endswith(".gz") else open)(path, "rb") as file:
        return file.read().replace(b"\0", b"").decode("ascii", "ignore")


def random_table(random, pick):
    rows, cols = pick(9, 40, 260), pick(1, 2, 5, 12)
    values = (random.normal(size=(rows, cols)) * pick(1, 30, 5000)).round(pick(0, 1, 3))
    if pick(0, 0, 1):
        values[:220] = values[:220].round()
    names = pick([f"c{j}" for j in range(cols)], range(cols), range(400, 400 + 50 * cols, 50))
    if cols < 3 and not (values[:33] % 1).any():
        names = [f"c{j}" for j in range(cols)]  # numeric names would look like a data row
    index = pick(range(rows), [f"r{i}" for i in range(rows)], range(10, 10 + rows))
    return pd.DataFrame(values, index, names).astype(
        pick(float, int) if not (values % 1).any() else float
    )


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize(
    "writer", [by_csv_module, by_pandas, by_numpy, by_arrow, by_openpyxl, by_xarray]
)
def test_a_random_table_reads_back_or_its_message_names_an_option_that_does(writer, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    advice = {
        "give header=True": {"header": True},
        "give header=False": {"header": False},
        "give delimiter": {"delimiter": ";"},  # for one column with decimal commas
        "exclude leaves it out": {"exclude": [0]},
    }
    frame = random_table(random, pick)
    path, options = writer(frame, pick), {}
    while True:
        try:
            rows, _, message = read(path, **options)
        except ValueError as error:
            rows, message = np.empty(0), str(error)
        if rows.shape == frame.shape and np.allclose(rows, frame, 1e-9, 1e-9):
            return
        named = [words for words in advice if words in message]
        assert named, message
        # Only names that are numbers leave it in doubt whether the first row is a header.
        assert "header" not in named[0] or frame.columns[0] != "c0" or "c0" not in text_of(path)
        options |= advice.pop(named[0])


@pytest.mark.parametrize("limits", [np.float32([-1.5, 9]), np.int16([-1500, 9000]), "-1.5 9"])
def test_limits_on_packed_values_in_either_unit(limits):
    with h5py.File("x.nc", "w") as file:
        file["v"] = np.round(X * 1000).astype("i2")
        file["v"].attrs.update(scale_factor=0.001, valid_range=limits, missing_value="none")
    np.testing.assert_allclose(read("x.nc")[0], np.where(X < -1.5, np.nan, X), atol=1e-12)


def test_a_table_named_like_documentation_gives_a_warning():
    Path("shards").mkdir()
    for name in ("city.csv", "state.csv", "README.md"):
        write(f"shards/{name}", HEAD + lines())
    assert read("shards")[2].endswith("rest: state.csv")


@pytest.mark.parametrize(("outer", "inner"), ["\t;", "\t,", "\t|", ",;", ",|", ";,", "|;", " ;"])
@pytest.mark.parametrize("above", ["", "# counts\n{header}", "Counts\n{header}"])
def test_long_lists_in_cells_do_not_hide_the_delimiter(outer, inner, above):
    starts = [inner.join(map(str, range(10**7, 10**7 + 5 + i * 37 % 400))) for i in range(30)]
    names = [outer.join(cells) for cells in zip(NAMES, starts, starts, strict=True)]
    header = outer.join(["gene", "start", "end", *COLUMNS]) + "\n"
    path = write("x.txt", above.format(header=header) + lines(names, outer))
    np.testing.assert_array_equal(read(path, columns=COLUMNS if above else ["3-8"])[0], X)


@pytest.mark.parametrize(("outer", "inner"), ["\t,", " ,", ";,", ",|", "\t|", "\t;", ",;"])
def test_a_mark_in_every_name_is_not_the_delimiter(outer, inner):
    names = [f"{name}{inner}x" for name in NAMES]
    rows, source, _ = read(write("x.txt", lines(names, outer)))
    np.testing.assert_array_equal(rows, X)
    assert source.row_names == names


def test_decimal_commas_between_columns_of_text_are_not_the_delimiter():
    text = lines(NAMES, ";").replace(".", ",").replace("\n", ";ok\n")
    np.testing.assert_array_equal(read(write("x.txt", text))[0], X)


@pytest.mark.parametrize("delimiter", [";", "\t", " "])
def test_titles_of_several_widths_do_not_change_the_delimiter(delimiter):
    titles = "Operator;Ada\nMode;fast;cold\n".replace(";", delimiter)
    table = "".join(delimiter.join(map(str, row)) + "\n" for row in X).replace(".", ",")
    np.testing.assert_array_equal(read(write("x.txt", titles + table))[0], X)


def test_titles_of_several_widths_do_not_split_times_at_their_space():
    times = [f"2024-03-01 10:{minute:02}" for minute in range(30)]
    header = ",".join(["local time", *COLUMNS]) + "\n"
    text = "Operator,Ada\nMode,fast,cold\n" + header + lines(times, ",")
    np.testing.assert_array_equal(read(write("x.csv", text))[0], X)
