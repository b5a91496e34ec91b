"""Detects a file's format from its content, or failing that from its name."""

import re
import zipfile
from itertools import islice
from pathlib import Path

from .errors import NoRowsError
from .text import first_bytes, open_text

_MAGIC = {
    b"\x93NUMPY": "npy",
    b"\x89HDF": "hdf5",
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"MATLAB ": "mat",
}
_NAMED = {
    "npy": "npy", "npz": "npz", "mat": "mat", "hdf5": "h5 hdf5 h5ad nc loom", "zarr": "zarr",
    "parquet": "parquet pq", "arrow": "arrow arrows feather ipc", "mtx": "mtx mm", "xlsx": "xlsx",
    "svmlight": "svm svmlight libsvm", "table": "csv tsv vec", "jsonl": "jsonl ndjson",
    "safetensors": "safetensors", "vectors": "fvecs bvecs ivecs fbin f16bin ibin u8bin i8bin",
}  # fmt: skip
_SUFFIXES = {f".{suffix}": kind for kind in _NAMED for suffix in _NAMED[kind].split()}
SUFFIXES_OF_DATA = {*_SUFFIXES, ".txt", ".dat", ".json", ".zip", ".part"}
_UNPACK, _SAVE = "unpack it first", "save it as .npy, Parquet or CSV"
_ARCHIVE = rb"(?s)\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a|.{257}ustar"
_PICKLE, _PICTURE = rb"\x80[\x02-\x05]", rb"\x89PNG|\xff\xd8\xff|%PDF-|II\*\0|MM\0\*"
_STATISTICS = rb"RD[XA][23]\n|X\n\0|\$FL2|<stata_dta>", ".rds .rdata .rda .sav .dta .sas7bdat"
# Unsupported formats: a pattern for the magic bytes, the suffixes, and advice for the error.
_UNSUPPORTED = {
    "an old Excel workbook": (rb"\xd0\xcf\x11\xe0", ".xls .xlsb", "save it as .xlsx or CSV"),
    "an OpenDocument sheet": (None, ".ods .numbers", "save it as .xlsx or CSV"),
    "a classic NetCDF file": (rb"CDF[\1\2\5]", "", "save it as NetCDF-4, or pass xarray's array"),
    "a pickle, which could run code": (_PICKLE, ".pkl .pickle .joblib", f"load it, and {_SAVE}"),
    "a file of tensors": (rb"GGUF", ".pt .pth .ckpt", f"load the tensor, and {_SAVE}"),
    "binary vectors": (None, ".kv", _SAVE),
    "a zstd, LZ4, 7z, RAR or tar archive": (_ARCHIVE, "", _UNPACK),
    "a database": (rb"SQLite format 3", ".duckdb", f"export a table, and {_SAVE}"),
    "an ORC or Avro table": (rb"ORC[\x00-\x1f]|Obj\x01", ".orc .avro", "convert it to Parquet"),
    "an R, SAS, SPSS or Stata file": (*_STATISTICS, _SAVE),
    "an ARFF table": (rb"(?i)(%.*\s+)*@relation", ".arff", f"use scipy.io.arff, and {_SAVE}"),
    "an image or a document": (_PICTURE, ".docx", f"take out the numbers, and {_SAVE}"),
    "HTML or XML": (rb"(?i)\s*<(!doctype|html|\?xml)", "", f"if it is the right file, {_SAVE}"),
    "a Git LFS pointer": (rb"version https://git-lfs", "", "fetch the file with git lfs pull"),
}
_SVMLIGHT_LINE = re.compile(r"[-+.,\deE]*\s+(qid:\S+\s+)?\d+:[-+.\deE]+(\s+\d+:|\s*(#|$))")


def suffix_of(path: Path) -> str:
    """The suffix in lower case, ignoring .gz, .bz2 and .xz."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def is_named_as_data(path: Path) -> bool:
    return suffix_of(path) in SUFFIXES_OF_DATA or path.name.startswith("part")


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() in (".parquet", ".pq")


def _reject_unsupported(start: bytes, suffix: str) -> None:
    for what, (magic, suffixes, advice) in _UNSUPPORTED.items():
        if (magic and re.match(magic, start)) or suffix in suffixes.split():
            raise ValueError(f"it is {what}, which rowspan does not read; {advice}")


def folder_format(path: Path) -> str:
    if (path / "indptr.npy").exists():
        return "csr"
    if path.suffix == ".zarr" or any(
        (path / n).exists() for n in ("zarr.json", ".zarray", ".zgroup")
    ):
        return "zarr"
    if any(path.glob("*matrix.mtx*")) and any(path.glob("*barcodes.tsv*")):
        return "10x"
    has_log = any((path / name).is_dir() for name in ("_delta_log", ".hoodie"))
    if has_log or any(path.glob("metadata/*.metadata.json")):
        raise ValueError(
            "it is a Delta, Hudi or Iceberg table, whose files also hold deleted rows; "
            "export it to plain Parquet, or pass its rows as an array"
        )
    return "shards"


def _zip_format(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    _reject_unsupported(b"", suffix_of(path))
    if any(name.endswith("/data.pkl") for name in names):
        _reject_unsupported(b"", ".pt")
    return "npz" if all(name.endswith(".npy") for name in names) or path.suffix == ".npz" else "zip"


def _text_format(path: Path, encoding: str | None, by_name: str | None) -> str:
    with open_text(path, encoding) as file:
        lines = list(islice(iter(lambda: file.readline(1 << 20), ""), 50))
    text, nonblank = "".join(lines).lstrip(), [line.strip() for line in lines if line.strip()]
    if re.match(r'\{\s*"|\[\s*-?\d[^\[\]]*\]\s*(\n|$)', text) and nonblank[0] != "{":
        return "jsonl"
    if by_name:
        return by_name
    if re.match(r"\{|\[\s*[\[{]", text) and suffix_of(path) not in (".txt", ".dat"):
        raise ValueError("it is one JSON document; write it as JSON Lines, a row on each line")
    if text.lower().lstrip("%").startswith("matrixmarket"):
        return "mtx"
    return "svmlight" if any(map(_SVMLIGHT_LINE.match, lines)) else "table"


def format_of(path: Path, encoding: str | None = None) -> str:
    """The name of a reader in reading.py, or "zip", or "shards" for a folder of data files."""
    if path.is_dir():
        return folder_format(path)
    with path.open("rb") as file:
        start, ninth = file.read(8), file.read(1)
    by_name = _SUFFIXES.get(suffix_of(path))
    if not start and by_name not in ("parquet", "hdf5"):
        raise NoRowsError("the file is empty")
    if by_name in ("vectors", "safetensors") and path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"it is a compressed binary file; {_UNPACK}")
    if by_name == "vectors":  # these start with a count, which can look like any magic number
        return by_name
    # safetensors starts with a 64-bit header length, and then JSON.
    if by_name == "safetensors" or (start.endswith(bytes(4)) and ninth == b"{"):
        return "safetensors"
    if start.startswith(b"PK\x03\x04"):
        return _zip_format(path)
    by_content = next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)
    if by_content and not (by_name == "table" and by_content in ("mat", "parquet")):
        return by_content
    decompressed = first_bytes(path)
    _reject_unsupported(decompressed, suffix_of(path))
    if decompressed[:8] != start and decompressed.startswith((*_MAGIC, b"PK\x03\x04")):
        raise ValueError(f"it is a compressed binary file; {_UNPACK}")
    if re.match(rb"\d+ \d+\n", decompressed) and suffix_of(path) == ".bin":
        raise ValueError("it is word2vec's binary format; save it with binary=False")
    vectors = [suffix for suffix in path.suffixes if _SUFFIXES.get(suffix.lower()) == "vectors"]
    if vectors and not by_name and b"\0" in decompressed[:8]:
        raise ValueError(f"its suffix must give its type; rename it to end in {vectors[-1]}")
    if by_name in (None, "table"):
        return _text_format(path, encoding, by_name)
    return by_name
