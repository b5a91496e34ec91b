"""Places in an AnnData, as scanpy names them: by text such as "obsm.X_pca", or by `anndata.acc`."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Place(NamedTuple):
    attribute: str
    key: str | None = None

    def read(self, adata: Any) -> Any:
        return adata.X if self.key is None else getattr(adata, self.attribute)[self.key]


def is_accessor(value: Any) -> bool:
    return hasattr(value, "ref_class") or (hasattr(value, "acc") and hasattr(value, "idx"))


def place_of(name: str, given: Any, *allowed: str) -> Place:
    """The place that the argument `name` gives, in one of the `allowed` attributes."""
    place = None
    if isinstance(given, str):
        place = Place(*given.split(".", 1))
    elif hasattr(given, "idx") and is_accessor(given):  # a column, if it is of obs or var
        place = None if hasattr(given.acc, "k") else Place(given.acc.dim, given.idx)
    elif is_accessor(given) and hasattr(given, "k"):
        is_graph = any(kind.__name__ == "GraphAcc" for kind in type(given).__mro__)
        attribute = given.dim + "mp"[is_graph] if hasattr(given, "dim") else "layers"
        place = Place("X") if given.k is None else Place(attribute, given.k)
    if place is None or place.attribute not in allowed or (place.key is None) != (place[0] == "X"):
        forms = ", ".join(repr(one if one == "X" else f"{one}.<key>") for one in allowed)
        raise ValueError(
            f"{name} must be {forms}, or an accessor of anndata.acc for it; got {given!r}"
        )
    return place


class Outputs(NamedTuple):
    """The keys of a PCA's results in obsm, varm and uns. None leaves the loadings out of varm."""

    embedding: str
    loadings: str | None
    summary: str


def pca_outputs(out: Any, key_added: str | None, has_variables: bool) -> Outputs:
    """Where scanpy's `out` or `key_added` puts them."""
    if out is not False and key_added is not None:
        raise TypeError("give only one of out and key_added")
    if not isinstance(out, Mapping):
        key = key_added if out is False else place_of("out", out, "obsm").key
        return Outputs(key or "X_pca", (key or "PCs") if has_variables else None, key or "pca")
    if "embedding" not in out or set(out) - {"embedding", "loadings"}:
        raise TypeError(
            f"out must have the key 'embedding', and may have 'loadings'; got {list(out)}"
        )
    embedding = str(place_of("out['embedding']", out["embedding"], "obsm").key)
    loadings = (
        place_of("out['loadings']", out["loadings"], "varm").key if "loadings" in out else None
    )
    return Outputs(embedding, loadings, "pca" if embedding == "X_pca" else embedding)
