"""10x Genomics' counts, as a folder or an HDF5 group. Both store genes x cells; we transpose."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..files.text import open_text
from ..sources.request import Request
from ..sources.source import Source, described
from ..sources.streams import csr_source
from ..sources.views import transposed
from .matrix_market import read_matrix_market


def _single_file(folder: Path, *patterns: str) -> Path:
    matches = (path for pattern in patterns for path in folder.glob(pattern))
    found = [path for path in matches if not path.name.startswith("._")]  # macOS's metadata
    if len(found) != 1:
        raise ValueError(f"a 10x folder needs one file like {patterns[0]}, and it has {len(found)}")
    return found[0]


def _tsv_column(path: Path, column: int, count: int, encoding: str | None) -> list[str]:
    """One column of a TSV file that must have `count` lines; or its last, if it has fewer."""
    with open_text(path, encoding) as file:
        rows = [line.rstrip("\n").split("\t") for line in file if line.strip()]
    if len(rows) != count:
        raise ValueError(f"{path.name} has {len(rows)} lines, and the matrix needs {count}")
    return [row[min(column, len(row) - 1)] for row in rows]


def read_tenx_folder(request: Request) -> Source:
    folder = request.path
    barcodes = _single_file(folder, "*barcodes.tsv*")
    features = _single_file(folder, "*features.tsv*", "*genes.tsv*")
    with read_matrix_market(replace(request, path=_single_file(folder, "*matrix.mtx*"))) as genes:
        names = _tsv_column(features, 1, genes.shape[0], request.encoding)
        cells = _tsv_column(barcodes, 0, genes.shape[1], request.encoding)
        source = transposed(genes)
    return described(source, column_names=names, row_names=cells, row_names_column="barcode")


def is_tenx_group(group: Any) -> bool:
    return "barcodes" in group and "shape" in group


def tenx_source(group: Any) -> Source:
    """The CSC arrays of genes x cells are the CSR arrays of cells x genes."""
    genes, cells = map(int, group["shape"][:])
    return csr_source(group["data"], group["indices"], group["indptr"], (cells, genes))
