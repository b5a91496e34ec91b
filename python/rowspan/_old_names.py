"""Keeps the names of moved modules importable, since pickles and released programs use them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and the modules that now hold what it held.
MOVED = {
    "_choosing": ("_results.choices", "_functions.cluster.choosing"),
    "_results.k_choice": ("_results.choices",),
    "_clustering": ("_functions.cluster.kmeans", "_functions.cluster.flats"),
    "_config": ("_functions.config",),
    "_coreset": ("_results.coreset", "_functions.cluster.coreset"),
    "_dask": ("_inputs.dask_rows",),
    "_flats": ("_results.flats",),
    "_native": ("_runtime.native",),
    "_result": ("_results.loading",),
    "_selection": ("_results.selection", "_functions.selection"),
    "_sketch": ("_results.sketch", "_functions.sketch"),
    "_streaming": ("_functions.lowrank.streaming",),
    "_streaming_kmeans": ("_functions.cluster.streaming",),
    "_svd": ("_results.low_rank", "_functions.lowrank.svd"),
    "_svds": ("_functions.lowrank.svds",),
    "_warnings": ("_runtime.warnings",),
    "io.files.atomic": ("_runtime.atomic", "io.files.limits"),
    "io.source": ("io.sources.source",),
    "io.streams": ("_inputs.user_blocks",),
}


class _OldModules:
    """A finder and loader for `sys.meta_path`. Nothing is imported until a pickle asks for it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == "rowspan" and old in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Asks for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        for new in MOVED[module.__name__.partition(".")[2]]:
            names = vars(import_module(f"rowspan.{new}"))
            vars(module).update({name: names[name] for name in names if name[:2] != "__"})


def install() -> None:
    sys.meta_path.append(_OldModules())
