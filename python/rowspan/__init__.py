"""Low-dimensional structure in big matrices, in a few passes over their rows.

Every function takes ``X``, n x d with one point per row: an array, a sparse matrix, a frame, a
path, a `Source`, an h5py or Zarr array, or a Dask array. Start with `svd`, `kmeans` or
`select_rows`, or with the scikit-learn estimators `PCA` and `KMeans`. Where they apply, functions
share these arguments:

random_state : int, Generator, RandomState or None
    The same seed gives the same bits on any number of threads.
n_threads : int or None
    By default, the cores that this process may use.
progress : bool or callable
    True shows a bar. A callable is called with the pass number and the rows read in that pass.
"""

from importlib import import_module as _import_module

from . import _old_names

__version__ = "0.3.0"

_old_names.install()

# Names load on first use, so the command line starts fast and only estimators import scikit-learn.
_MODULES = {
    "_functions.cluster.choosing": ("choose_k",),
    "_functions.cluster.codebooks": ("codebooks",),
    "_functions.cluster.coreset": ("coreset",),
    "_functions.cluster.flats": ("fit_subspace", "projective_clustering", "projective_ptas"),
    "_functions.cluster.kmeans": ("kmeans",),
    "_functions.cluster.streaming": ("StreamingKMeans",),
    "_functions.config": ("get_include", "show_config"),
    "_functions.landmarks": ("farthest_rows", "nystroem"),
    "_functions.lowrank.choosing": ("choose_rank",),
    "_functions.lowrank.streaming": ("StreamingSVD",),
    "_functions.lowrank.svd": ("svd",),
    "_functions.lowrank.svds": ("svds",),
    "_functions.selection": ("cur", "select_columns", "select_rows", "spanning_rows"),
    "_functions.sketch": ("project", "sketch", "sketch_size"),
    "_inputs.user_blocks": ("from_blocks",),
    "_results.choices": ("KChoice", "RankChoice"),
    "_results.codebooks": ("Codebooks",),
    "_results.coreset": ("Coreset",),
    "_results.flats": ("Flats",),
    "_results.landmarks": ("Landmarks",),
    "_results.loading": ("load",),
    "_results.low_rank": ("LowRank",),
    "_results.outliers": ("Outliers",),
    "_results.selection": ("CUR", "FarthestRows", "Selection"),
    "_results.sketch": ("Sketch",),
    "_runtime.warnings": ("ConvergenceWarning",),
    "estimators.clustering": ("KMeans", "ProjectiveClustering", "RobustSubspace"),
    "estimators.nystroem": ("Nystroem",),
    "estimators.pca": ("PCA",),
    "estimators.projection": ("FeatureSelector", "RandomProjection"),
    "estimators.truncated_svd": ("TruncatedSVD",),
    "io.formats": ("open",),
    "io.sources.source": ("Source",),
}

__all__ = sorted(name for names in _MODULES.values() for name in names)


def __getattr__(name: str) -> object:
    if name == "pp":
        return _import_module(".pp", __name__)
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module 'rowspan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "pp"]
