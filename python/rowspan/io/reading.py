"""Picks the reader for a path, and handles folders, lists of shards, zip archives and pipes."""

import gzip
import lzma
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from .._arguments.columns import KnownColumns
from .files.cells import number
from .files.errors import LineError, NoColumnError, NoRowsError
from .files.limits import check_zip_expansion, require_space
from .files.paths import in_natural_order, is_hidden, partition_keys
from .files.recognise import SUFFIXES_OF_DATA, format_of, is_named_as_data, is_parquet, suffix_of
from .sources.mapped import in_spool
from .sources.request import Request
from .sources.source import Source, described, noted
from .sources.variables import AmbiguousDatasetError
from .sources.views import aligned, joined, select_and_cast, with_key

# A format's name, and the module and function that read it.
_READERS = {
    "npy": "arrays.numpy_files.read_npy",
    "npz": "arrays.numpy_files.read_npz",
    "csr": "arrays.numpy_files.read_csr_folder",
    "vectors": "arrays.vectors.read_vectors",
    "safetensors": "arrays.vectors.read_safetensors",
    "mat": "arrays.matlab.read_mat",
    "hdf5": "arrays.hierarchies.read_hdf5",
    "zarr": "arrays.hierarchies.read_zarr",
    "10x": "arrays.tenx.read_tenx_folder",
    "parquet": "tables.parquet.read_parquet",
    "arrow": "tables.parquet.read_parquet",
    "jsonl": "tables.json_lines.read_json_lines",
    "xlsx": "tables.excel.read_excel",
    "mtx": "arrays.matrix_market.read_matrix_market",
    "svmlight": "arrays.svmlight.read_svmlight",
    "table": "tables.table.read_table",
}
_WITH_DATASETS = ("npz", "mat", "hdf5", "zarr", "xlsx", "safetensors")
# These readers apply `columns` and `exclude` themselves; the others return every column.
_SELECT_COLUMNS = ("table", "xlsx", "parquet", "arrow", "jsonl")
# These readers take all the shards in one call, to give them one schema.
_READ_ALL_SHARDS = ("parquet", "arrow", "jsonl", "svmlight")
_CORRUPTION = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, KeyError)
# The stems of files that describe a data set. The last two are Hugging Face's.
_DOCUMENTATION = ("readme", "license", "licence", "metadata", "dataset_info", "state")


@contextmanager
def errors_prefixed(name: object) -> Iterator[None]:
    """Prefixes errors with the file's name, and reports a corrupt file as a ValueError."""
    try:
        yield
    except _CORRUPTION as error:
        raise ValueError(f"{name}: the file is truncated or damaged: {error}") from error
    except (AmbiguousDatasetError, NoRowsError) as error:
        error.args = (f"{name}: {error}",)
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise ValueError(f"{name}{',' if isinstance(error, LineError) else ':'} {error}") from None


def _read_as(kind: str, request: Request) -> Source:
    """Calls a format's reader, then selects columns and casts if the reader has not done so."""
    if request.dataset is not None and kind not in _WITH_DATASETS:
        raise ValueError(
            "dataset applies only to .npz, .mat, .xlsx, .safetensors, HDF5 and Zarr files"
        )
    if kind != "svmlight" and (request.n_features, request.zero_based) != (None, None):
        raise ValueError("n_features and zero_based apply only to svmlight files")
    module, function = _READERS[kind].rsplit(".", 1)
    source: Source = getattr(import_module(f".{module}", __package__), function)(request)
    try:
        if source.shape[0] == 0:
            raise NoRowsError("it has no rows")
        if source.shape[1] == 0:
            raise ValueError("it has no columns")
        names, chosen = source.column_names, None
        if kind not in _SELECT_COLUMNS and (request.exclude or request.columns is not None):
            chosen = replace(request, known=None).choose_columns(names, source.shape[1])
        if chosen is None and source.dtype == (request.dtype or source.dtype):
            return source
        return select_and_cast(source, chosen, request.dtype)
    except BaseException:
        source.close()
        raise


def shards_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's data files, and its remaining files except hidden ones and documentation."""
    files = [p for p in folder.rglob("*") if not is_hidden(p.relative_to(folder)) and p.is_file()]
    docs = {
        p for p in files if p.name.lower().partition(".")[0] in _DOCUMENTATION and not is_parquet(p)
    }
    files = [path for path in files if path not in docs or suffix_of(path) in (".csv", ".tsv")]
    data = [path for path in files if is_named_as_data(path) and path not in docs]
    # Hive, and the command `split`, give shards no suffix.
    data = data or [path for path in files if suffix_of(path).lstrip(".0123456789") == ""]
    if any(suffix_of(path) in (".parquet", ".pq") for path in data):
        data = [path for path in files if is_parquet(path)]
    elif len(kinds := sorted({suffix_of(path) for path in data} & SUFFIXES_OF_DATA)) > 1:
        raise ValueError(f"it holds files of several kinds ({', '.join(kinds)}); give a pattern")
    if not data:
        raise ValueError("this folder holds no files of a kind that rowspan reads")
    return in_natural_order(data), sorted(set(files) - set(data))


def _with_keys(request: Request, keys: dict[str, Any]) -> Source:
    """Reads a shard, with the partition keys that `columns` or a model's columns name."""
    try:
        part = read(request)
    except NoColumnError as error:
        if (key := error.name) not in keys:
            raise
        columns, exclude = list(request.columns or ()), [c for c in request.exclude if c != key]
        others = [column for column in columns if column != key]
        part = _with_keys(replace(request, columns=others or None, exclude=exclude), keys)
        if key in request.exclude:
            return part
        if not others:
            return select_and_cast(with_key(part, 0, key, keys[key]), [0], None)
        at = 0
        if before := columns[: columns.index(key)]:  # a range or a list makes several columns
            with _with_keys(replace(request, columns=before, exclude=exclude), keys) as left:
                at = left.shape[1]
        return with_key(part, at, key, keys[key])
    if (key := request.names_from or "") in keys and key not in part.left_out:
        described(part, row_names=[str(keys[key])] * part.shape[0], row_names_column=key)
    for at, key in enumerate(request.known.names if request.known and not request.columns else ()):
        if key in keys and key not in part._description.labels:
            part = with_key(part, min(at, part.shape[1]), key, keys[key])
    return part


def _matched(part: Source, first: Source, known: KnownColumns | None, chosen: bool) -> Source:
    """A later shard, with the first one's columns. Unless they were `chosen`, others are noted."""
    found, expected = part._description, first._description
    if known and known.names:
        extra = [*found.left_out, *(found.labels if part.shape[1] > first.shape[1] else ())]
        seen = {*expected.left_out, *known.names}
        new = [name for name in extra if name not in seen and not chosen]
        described(part, reasons=dict.fromkeys(new, "not in the first file"))
        part = aligned(part, known, strict=True)
    if was_empty := [name for name in found.unselected if expected.reasons.get(name) == "empty"]:
        raise ValueError(
            f"{was_empty[0]} has numbers, but was empty in the first file; "
            "give exclude, or name it in columns and give missing"
        )
    if part.shape[1] != first.shape[1]:
        raise ValueError(f"it has {part.shape[1]} columns, and the first file has {first.shape[1]}")
    return part


def _is_lone_header(part: Source, names: Sequence[str]) -> bool:
    """Whether a table's only row is these names, which are numbers and so were read as data."""
    if not names or part.shape[0] > 1 or part.sparse or part.column_names:
        return False
    return next(part.blocks())[0].tolist() == [number(n.replace(",", "."), ".") for n in names]


def _read_each(request: Request, paths: Sequence[Path]) -> Source:
    """Reads shards one by one and concatenates them, skipping empty ones with a warning.

    Later shards must have the first one's columns, which are matched by name if they have names.
    """
    keys = {path: partition_keys(path, request.path) for path in paths}
    parts, notes, later = list[tuple[Path, Source]](), list[str](), request
    with ExitStack() as stack:
        for path in paths:
            try:
                with errors_prefixed(path.name):
                    part = stack.enter_context(_with_keys(replace(later, path=path), keys[path]))
                    while parts and _is_lone_header(parts[0][1], part.column_names or ()):
                        notes.append(f"left out {parts.pop(0)[0].name}: it has no rows")
                    if parts:
                        part = _matched(part, parts[0][1], later.known, bool(request.columns))
            except NoRowsError as error:
                notes.append(f"left out {error}")
                continue
            found = part._description
            notes += [f"{path.name}: {note}" for note in found.notes]
            if not parts or (found.column_names and not (later.known and later.known.names)):
                later = replace(request, known=KnownColumns(found.labels, *found.table_positions))
                later = replace(later, columns=None, exclude=()) if found.column_names else later
            parts.append((path, part))
        if not parts:
            raise NoRowsError("it has no rows")
        source = joined([part for _, part in parts], stack.pop_all())
    found = source._description
    used = {*found.labels, *(request.columns or ())}
    unread = {key: "a partition key" for path in paths for key in keys[path] if key not in used}
    noted_keys = () if request.names_columns(found.labels) else unread.keys() - set(request.exclude)
    reasons = {**found.reasons, **{key: unread[key] for key in unread if key in noted_keys}}
    return described(source, left_out=[*found.left_out, *unread], reasons=reasons, notes=notes)


def read_shards(request: Request, paths: Sequence[Path]) -> Source:
    nonempty = [path for path in paths if path.is_dir() or path.stat().st_size > 0] or list(paths)
    with errors_prefixed(nonempty[0].name):
        kind = format_of(nonempty[0], request.encoding)
    if kind in _READ_ALL_SHARDS and not any(path.is_dir() for path in paths):
        return _read_as(kind, replace(request, shards=nonempty))
    return _read_each(request, paths)


def _read_folder(request: Request) -> Source:
    data, others = shards_in(request.path)
    source = read_shards(request, data)
    if others:
        names = ", ".join(path.name for path in others[:10]) + (", ..." if others[10:] else "")
        noted(source, f"left out files that do not match the rest: {names}")
    return source


def _read_zip(request: Request, path: Path) -> Source:
    """Unpacks an archive to the empty folder `path`, and reads the file or folder inside."""
    with zipfile.ZipFile(request.path) as archive:
        require_space(path, 2.0 * check_zip_expansion(archive), "the archive is unpacked")
        try:
            archive.extractall(path)
        except (RuntimeError, NotImplementedError) as error:
            raise ValueError(f"it cannot be unpacked here ({error}); unpack it first") from error
        nested = any(name.lower().endswith(".zip") for name in archive.namelist())
    while path.is_dir() and format_of(path) == "shards":
        inside = [p for p in path.iterdir() if not is_hidden(Path(p.name))]
        wanted = [p for p in path.rglob("*") if request.dataset in (p.name, p.stem)]
        if len(wanted) == 1 and wanted[0].is_file():
            inside, request = wanted, replace(request, dataset=None)
        if len(inside) != 1:
            break
        path = inside[0]
    if nested or (path.is_file() and format_of(path, request.encoding) == "zip"):
        raise ValueError("it holds another archive; unpack it first")
    return read(replace(request, path=path))


def _read_copy(request: Request, pipe: IO[bytes], name: str, folder: Path) -> Source:
    """A pipe can be read only once, so it is copied to a temporary file."""
    with (folder / name).open("wb") as file:
        shutil.copyfileobj(pipe, file, 1 << 20)
    return read(replace(request, path=folder / name))


def read_standard_input(request: Request) -> Source:
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("nothing is piped to standard input")
    return in_spool(partial(_read_copy, request, sys.stdin.buffer, "input"))


def read(request: Request) -> Source:
    if request.path.is_fifo():
        with request.path.open("rb") as pipe:
            return in_spool(partial(_read_copy, request, pipe, request.path.name))
    if not (request.path.is_file() or request.path.is_dir()):
        raise ValueError("it is neither a regular file nor a pipe")
    kind = format_of(request.path, request.encoding)
    if kind == "zip":
        return in_spool(partial(_read_zip, request))
    return _read_folder(request) if kind == "shards" else _read_as(kind, request)
