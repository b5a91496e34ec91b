"""Low-dimensional structure in big matrices, in a few passes over their rows.

Every function takes ``X``, n x d with one point a row: an array, a sparse matrix, a frame, a
path, a `Source`, an h5py or Zarr array, or a Dask array. Every function also takes

random_state : int, Generator, RandomState or None
    The same seed gives the same bits on any number of threads.
n_threads : int or None
    By default, the cores that this process may use.
progress : bool or callable
    True shows a bar. A callable gets the pass's number and the rows done in it.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._clustering import fit_subspace, kmeans, projective_clustering, projective_ptas
    from ._config import get_include, show_config
    from ._coreset import Coreset, coreset
    from ._flats import Flats
    from ._result import load
    from ._selection import CUR, Selection, cur, select_columns, select_rows, spanning_rows
    from ._sketch import Sketch, project, sketch, sketch_size
    from ._streaming import StreamingSVD
    from ._svd import LowRank, svd
    from ._warnings import ConvergenceWarning
    from .estimators.clustering import KMeans, ProjectiveClustering, RobustSubspace
    from .estimators.pca import PCA
    from .estimators.projection import FeatureSelector, RandomProjection
    from .estimators.truncated_svd import TruncatedSVD
    from .io.formats import open
    from .io.source import Source
    from .io.streams import from_blocks

__version__ = "0.1.0"

# Names load on first use, so the command line starts fast and only estimators import scikit-learn.
_MODULES = {
    "_clustering": ("fit_subspace", "kmeans", "projective_clustering", "projective_ptas"),
    "_config": ("get_include", "show_config"),
    "_coreset": ("Coreset", "coreset"),
    "_flats": ("Flats",),
    "_result": ("load",),
    "_selection": ("CUR", "Selection", "cur", "select_columns", "select_rows", "spanning_rows"),
    "_sketch": ("Sketch", "project", "sketch", "sketch_size"),
    "_streaming": ("StreamingSVD",),
    "_svd": ("LowRank", "svd"),
    "_warnings": ("ConvergenceWarning",),
    "estimators.clustering": ("KMeans", "ProjectiveClustering", "RobustSubspace"),
    "estimators.pca": ("PCA",),
    "estimators.truncated_svd": ("TruncatedSVD",),
    "estimators.projection": ("FeatureSelector", "RandomProjection"),
    "io.formats": ("open",),
    "io.source": ("Source",),
    "io.streams": ("from_blocks",),
}

__all__ = [
    "CUR", "PCA", "ConvergenceWarning", "Coreset", "FeatureSelector", "Flats", "KMeans",
    "LowRank", "ProjectiveClustering", "RandomProjection", "RobustSubspace", "Selection",
    "Sketch", "Source", "StreamingSVD", "TruncatedSVD", "coreset", "cur", "fit_subspace",
    "from_blocks", "get_include", "kmeans", "load", "open", "project", "projective_clustering",
    "projective_ptas", "select_columns", "select_rows", "show_config", "sketch", "sketch_size",
    "spanning_rows", "svd",
]  # fmt: skip


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module 'rowspan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
