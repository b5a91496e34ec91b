"""The commands and their flags."""

import argparse
from typing import Any, NoReturn

from .. import __version__


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def count_or_range(text: str) -> int | range:
    first, dash, last = text.partition("-")
    if not (dash and first):
        return int(text)
    if not int(first) < int(last):
        raise argparse.ArgumentTypeError(f"the range {text} must be increasing")
    return range(int(first), int(last) + 1)


def count_or_auto(text: str) -> int | str:
    return text if text == "auto" else int(text)


def pair(text: str) -> tuple[int, int]:
    first, second = text.split(",")
    return int(first), int(second)


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def _reading_flags(
    parser: argparse.ArgumentParser, selects: bool = False, several: bool = True
) -> None:
    summary = (
        "a matrix with one point per row: a file, a folder or pattern of shards, or - for a pipe"
    )
    parser.add_argument("file", nargs="+" if several else None, help=summary)
    flag = parser.add_argument_group("reading").add_argument
    flag("--dataset", help="which matrix, in a file that holds several")
    flag("--dtype", choices=("float32", "float64"))
    bare: dict[str, Any] = {"nargs": "?", "const": ""} if selects else {}
    also = "; alone, the same as --axis columns" if selects else ""
    flag(
        "--columns",
        help=f"names, positions from 0 or ranges such as 2-5, with commas{also}",
        **bare,
    )
    flag("--exclude", action="append", default=[], metavar="COLUMNS", help="columns to leave out")
    flag("--transpose", action="store_true", help="the file has a point in each column")
    flag(
        "--missing",
        choices=("fit", "mean"),
        help="what to do with an empty cell or NA: fit, for svd, uses the other cells alone; "
        "mean reads it as its column's mean",
    )
    flag("--na-values", metavar="MARKS", help="further marks of a missing value, with commas")
    flag("--header", action=argparse.BooleanOptionalAction, help="whether a table has column names")
    flag("--delimiter", help=r"one character; \t for a tab")
    flag("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    flag("--encoding")
    flag("--n-features", type=int, help="the number of columns of an svmlight file")
    flag("--zero-based", action=argparse.BooleanOptionalAction, help="svmlight indices start at 0")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _job(commands: Any, name: str, summary: str, plot: str | None = None) -> Any:
    parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    _reading_flags(parser, name == "select")
    flag = parser.add_argument_group("running").add_argument
    flag("-o", "--output", help="the whole result as .npz, or its main array as .npy or .csv")
    if plot:
        flag("--plot", metavar="IMAGE", help=f"draw {plot}")
    flag("--seed", type=int)
    flag("--threads", type=int)
    flag("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; for Zarr and Parquet")
    unset = "plot scores labels loadings color imputed outliers coefficients"
    parser.set_defaults(**dict.fromkeys(unset.split()))
    return parser.add_argument


def _add_jobs(commands: Any) -> None:
    rank = {"type": int, "required": True, "dest": "k", "help": "the rank"}
    clusters = {"type": int, "required": True, "dest": "n_clusters", "help": "how many clusters"}
    cluster_names = ("-k", "-j", "--clusters", "--n-clusters")
    each_row = "as .csv, .npy or .parquet, with the rows' names"
    scores = {"metavar": "FILE", "help": f"write each row's coordinates {each_row}"}
    labels = {"metavar": "FILE", "help": f"write each row's cluster {each_row}"}
    scale = {"action": "store_true", "help": "divide each column by its standard deviation"}
    power = {"type": float, "help": "the power of the distances"}

    flag = _job(commands, "svd", "truncated SVD or PCA", "the rows, the variances and the outliers")
    ranks = {"type": count_or_range, "help": "the rank, or a range such as 1-20 to choose from"}
    flag("-k", "--rank", **rank | ranks)
    flag("--trim", type=float, help="withstand this fraction of arbitrary rows, at most 0.5")
    flag("--outliers", metavar="FILE", help=f"write each row's two distances and flag {each_row}")
    flag("--imputed", metavar="FILE", help=f"write the table with its gaps filled {each_row}")
    flag(
        "--components",
        type=pair,
        default=(1, 2),
        metavar="I,J",
        help="the two to plot; 1,2 by default",
    )
    flag("--eps", type=float, help="aim for (1 + eps) times the least error")
    flag("--rtol", type=float, help="the relative error allowed in each variance; 0.01 by default")
    flag("--scale", **scale)
    flag("--scores", **scores)
    flag(
        "--loadings", metavar="FILE", help="write each column's loadings as .csv, .npy or .parquet"
    )
    flag("--color", metavar="COLUMN", help="colour the plot by this column, and do not analyse it")
    flag("--center", action="store_true", help="subtract the column means")
    flag("--method", help="auto, exact, adaptive, gaussian or sarlos")
    flag("--rounds", type=int, help="for adaptive")
    flag("--max-passes", type=int, help="for auto")
    flag("--explained", type=float, help="keep the fewest components that explain this fraction")

    flag = _job(commands, "select", "rows or columns that explain the rest")
    flag("-k", "--size", type=int, dest="size", help="how many")
    flag("--axis", choices=("rows", "columns"), default="rows")
    flag("--method", help="greedy, adaptive, volume, norm, leverage or pivoted")
    flag("-p", "--p", **power)
    flag("--rounds", type=int, help="for adaptive")
    flag("--tol", type=float, help="stop when the error is this fraction of the total")
    flag("--center", action="store_true", help="subtract the column means")
    flag("--scale", **scale)
    flag("--coefficients", metavar="FILE", help=f"write the interpolation matrix {each_row}")

    flag = _job(commands, "farthest", "rows that cover the rest, by farthest-point sampling")
    flag("-k", "--size", type=int, dest="size", help="how many")
    flag("--radius", type=float, help="stop when every row is this close to a pick")
    flag("--start", type=integers, metavar="ROWS", help="rows picked already, with commas")
    flag("--metric", choices=("euclidean", "cosine"))
    flag("--labels", metavar="FILE", help=f"write each row's nearest pick {each_row}")

    flag = _job(commands, "nystroem", "features that approximate a kernel")
    flag("-k", "--size", type=int, dest="size", required=True, help="how many landmarks")
    flag("--kernel", help="rbf, laplacian, polynomial, cosine, or another of scikit-learn's")
    flag("--gamma", type=float, help="the kernel's scale; 1 / the number of columns by default")
    flag("--coef0", type=float, help="for polynomial")
    flag("--degree", type=float, help="for polynomial")
    flag("--tol", type=float, help="stop when this fraction of the kernel's trace is left")
    flag("--scores", metavar="FILE", help=f"write each row's features {each_row}")

    flag = _job(commands, "sketch", "reduce the columns, preserving rank-k costs")
    flag("-k", "--rank", **rank)
    flag("--eps", type=float, help="the relative error allowed in a cost")
    flag("--size", type=int, help="how many columns")
    flag("--method", help="approx_svd, or another method of rowspan.sketch")

    flag = _job(commands, "subspace", "a subspace that is robust to outliers", "the rows in it")
    flag("-k", "--rank", **rank)
    flag("-p", "--p", **power)
    flag("--affine", action="store_true", help="it need not pass through the origin")
    flag("--scores", **scores)

    flag = _job(commands, "kmeans", "k-means", "the rows by cluster")
    several = {"type": count_or_range, "help": "how many clusters, or a range such as 2-12 to try"}
    flag(*cluster_names, **clusters | several)
    flag("--metric", choices=("euclidean", "cosine"))
    flag("--scale", **scale)
    flag("--labels", **labels)
    flag("--tol", type=float, help="stop when the cost falls by less than this fraction")
    flag("--max-iter", type=int, help="the maximum number of iterations")
    flag("--max-size", type=int, help="the maximum number of rows in a cluster")
    flag("--min-size", type=int, help="the minimum number of rows in a cluster")
    flag("--medoids", action="store_true", help="report the row nearest to each centre")
    flag("--stream", action="store_true", help="fit in one pass, on a summary of bounded size")
    flag("--sketch", help="auto, none, or a method of rowspan.sketch")
    flag("--n-init", type=count_or_auto, help="how many runs; the best is kept")

    flag = _job(commands, "codebooks", "train a product quantiser")
    flag("-m", "--n-codebooks", type=int, required=True, help="how many groups of columns")
    flag(*cluster_names, type=int, dest="n_clusters", help="centres in each; 256 by default")
    flag("--tol", type=float, help="stop when the cost falls by less than this fraction")
    flag("--max-iter", type=int, help="the maximum number of iterations")

    flag = _job(commands, "cluster", "projective clustering", "the rows by flat")
    flag(*cluster_names, **clusters)
    flag("--dim", type=int, required=True, help="the dimension of each flat")
    flag("--affine", action="store_true", help="flats need not pass through the origin")
    flag("-p", "--p", **power)
    flag("--n-init", type=count_or_auto, help="how many runs; the best is kept")
    flag("--init", help="auto, graph or seeds; or a file of labels, or saved flats")
    flag("--labels", **labels)
    flag("--max-distance", type=float, help="a row farther from every flat gets the label -1")
    flag("--certify", action="store_true", help="prove the cost within 1 + eps of the optimum")
    flag("--eps", type=float, help="for --certify; 0.25 by default")
    flag("--max-seconds", type=float, help="for --certify")

    flag = _job(commands, "coreset", "a weighted summary of the rows", "the points by flat")
    flag(*cluster_names, **clusters)
    flag("--dim", type=int, help="the dimension of each flat")
    flag("--eps", type=float, help="the relative error allowed")
    flag("--size", type=int, help="how many points; all rows by default")
    flag("--affine", action=argparse.BooleanOptionalAction, help="for affine flats, or linear ones")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="rowspan", description="Find low-dimensional structure in a big matrix.")
    parser.add_argument("--version", action="version", version=f"rowspan {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("demo", help="compare with scikit-learn on two matrices")
    _reading_flags(commands.add_parser("info", help="what a file or a saved model holds"))
    convert = commands.add_parser("convert", help="write a binary copy that opens quickly")
    _reading_flags(convert, several=False)
    convert.add_argument("target", nargs="?", help="a .npy file, or a folder for CSR arrays")
    convert.add_argument("-o", "--output", help="the same as target")
    apply = commands.add_parser(
        "apply", help="scores, labels, codes or a sketch of new rows, by a model"
    )
    apply.add_argument("model", help="a .npz file that -o wrote")
    _reading_flags(apply)
    apply.add_argument(
        "-o", "--output", help=".csv, .npy or .parquet; by default, CSV on standard output"
    )
    apply.add_argument(
        "--nearest", type=int, metavar="M", help="the M nearest clusters, and their distances"
    )
    apply.add_argument("--threads", type=int)
    _add_jobs(commands)
    return parser
