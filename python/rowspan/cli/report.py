"""What a command prints: a dictionary of facts, as text or as JSON."""

import json
import math
import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

import numpy as np

import rowspan

from .._arguments.columns import column_labels

_SMALL_ARRAYS = ("singular_values", "errors", "rows", "indices", "columns", "sizes", "radii")
_INTERNAL = ("seed", "n_features", "weight", "column_names", "read_options", "fits_gaps", "axis")
_UNPRINTED_SHAPES = ("mean_shape", "scales_shape", "fills_shape")  # always the number of columns
_NEVER_TRUNCATED = ("indices", "medoids", "names", "left_out", "matrices", "other_variables")
_TOP_LOADINGS = 5  # shown for each component
_SHOWN_NUMBERS = 12


def table_facts(X: rowspan.Source) -> dict[str, Any]:
    found = X._description
    lists = {"column_names": found.column_names, "left_out": found.left_out}
    facts: dict[str, Any] = {name: list(value) for name, value in lists.items() if value}
    if found.row_names is not None:
        facts["row_names_from"] = found.row_names_column or "a column"
    return facts


def chosen_columns(result: Any, arguments: Namespace) -> Any:
    if arguments.command == "select":
        return result.indices if arguments.axis == "columns" else None
    return getattr(result, "columns", None)


def _component_facts(result: rowspan.LowRank) -> dict[str, Any]:
    column_names, top_loadings = column_labels(result, result.components.shape[1]), []
    for component in result.components:
        order = np.argsort(-np.abs(component), kind="stable")[:_TOP_LOADINGS]
        labels = [column_names[j] for j in order]
        top_loadings.append(
            [list(pair) for pair in zip(labels, component[order].tolist(), strict=True)]
        )
    ratios = result.explained_variance_ratio
    return {"explained_variance_ratio": ratios.tolist(), "heaviest_columns": top_loadings}


def _is_listed(result: Any, name: str) -> bool:
    """Whether an array's values are shown, and not only its shape."""
    if isinstance(result, rowspan.Landmarks | rowspan.Coreset):
        return False
    return name in _SMALL_ARRAYS or (name == "weights" and isinstance(result, rowspan.Sketch))


def _field_facts(result: Any) -> dict[str, Any]:
    """The result's small fields under their Python names."""
    facts: dict[str, Any] = {}
    for field in fields(result):
        value = getattr(result, field.name)
        if value is None or field.name in _INTERNAL:
            continue
        if np.isscalar(value) or _is_listed(result, field.name):
            facts[field.name] = np.asarray(value).tolist()
        else:
            facts[f"{field.name}_shape"] = [int(extent) for extent in value.shape]
    if isinstance(result, rowspan.FarthestRows):
        facts["radius"] = facts["radii"][-1]
    return facts | (_component_facts(result) if isinstance(result, rowspan.LowRank) else {})


def model_facts(result: Any) -> dict[str, Any]:
    names = getattr(result, "column_names", None)
    facts = {"kind": type(result).__name__} | _field_facts(result)
    return facts | ({} if names is None else {"column_names": names.tolist()})


def names_of_rows(X: rowspan.Source, indices: Any) -> list[str]:
    found = dict.fromkeys(indices.tolist(), "")
    found |= {row: name for row, name in enumerate(X._description.row_names or ()) if row in found}
    return list(found.values())


def code_names(books: rowspan.Codebooks) -> list[str]:
    return [f"code{group + 1}" for group in range(len(books.centers))]


def medoid_facts(indices: Any, X: rowspan.Source) -> dict[str, Any]:
    named = X._description.row_names is not None
    return {"medoids": indices.tolist()} | ({"names": names_of_rows(X, indices)} if named else {})


def facts_of(result: Any, X: rowspan.Source, arguments: Namespace) -> dict[str, Any]:
    facts = {"shape": [int(extent) for extent in X.shape]} | _field_facts(result)
    table = table_facts(X)
    names, columns = table.pop("column_names", None), chosen_columns(result, arguments)
    if names and columns is not None:
        facts["names"] = [names[column] for column in columns]
    elif (
        arguments.command in ("select", "farthest")
        and columns is None
        and "row_names_from" in table
    ):
        facts["names"] = names_of_rows(X, result.indices)
    return facts | table


def choice_facts(choice: rowspan.KChoice | rowspan.RankChoice) -> dict[str, Any]:
    facts = {"k": choice.k, "stands_out": choice.stands_out, "ks": choice.ks.tolist()}
    if isinstance(choice, rowspan.RankChoice):
        return facts | {"held_out_errors": choice.errors.tolist()}
    return facts | {"costs": choice.costs.tolist(), "silhouettes": choice.silhouettes.tolist()}


def outlier_facts(found: rowspan.Outliers, X: rowspan.Source) -> dict[str, Any]:
    worst = found._worst()
    named = X._description.row_names is not None
    return {
        "score_cutoff": found.score_cutoff,
        "orthogonal_cutoff": found.orthogonal_cutoff,
        "flagged": int(found.flagged.sum()),
        "worst_rows": names_of_rows(X, worst) if named else worst.tolist(),
    }


def _null_if_not_finite(value: Any) -> Any:
    if isinstance(value, list):
        return [_null_if_not_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _readable(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if not isinstance(value, list):
        return "".join(c if c.isprintable() else " " for c in str(value))
    if name.endswith("shape"):
        return " x ".join(map(str, value))
    shown = value if name in _NEVER_TRUNCATED else value[:_SHOWN_NUMBERS]
    more = f", ... ({len(value)} in all)" if len(shown) < len(value) else ""
    return ", ".join(_readable(name, item) for item in shown) + more


def _format_means(mean: float, rest: float) -> str:
    """Both means, with enough digits to tell them apart."""
    size, difference = max(abs(mean), abs(rest)), abs(mean - rest)
    digits = 3 + int(np.clip(np.log10(size / difference), 0, 12)) if difference > 0 else 3
    first, second = (
        np.format_float_positional(v, digits, fractional=False, trim="-") for v in (mean, rest)
    )
    return f"{first} (others {second})"


def show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps({name: _null_if_not_finite(value) for name, value in facts.items()}))
        return
    facts = {name: value for name, value in facts.items() if name not in _UNPRINTED_SHAPES}
    components = zip(
        facts.pop("explained_variance_ratio", ()), facts.pop("heaviest_columns", ()), strict=True
    )
    for number, (ratio, columns) in enumerate(components, 1):
        weights = ", ".join(f"{name} {weight:+.2f}" for name, weight in columns)
        facts[f"PC{number}"] = f"{ratio:6.1%}  {weights}"
    clusterings = zip(facts.pop("costs", ()), facts.pop("silhouettes", ()), strict=True)
    scores = [f"cost {cost:<12.6g} silhouette {silhouette:.3f}" for cost, silhouette in clusterings]
    scores += [f"held-out error {error:.4f}" for error in facts.pop("held_out_errors", ())]
    for k, score in zip(facts.pop("ks", ()), scores, strict=True):
        facts[f"k = {k}"] = score + "  <- taken" * (k == facts["k"])
    for profile in facts.pop("profiles", ()):
        means = ", ".join(
            f"{column['column']} {_format_means(column['mean'], column['rest'])}"
            for column in profile["columns"]
        )
        facts[f"cluster {profile['cluster']}"] = f"{profile['size']:,} rows" + (
            means and f": {means}"
        )
    for name, value in facts.items():
        line = f"{name.removesuffix('_shape').replace('_', ' '):16} {_readable(name, value)}"
        encoding = sys.stdout.encoding or "utf-8"
        # A name may have characters that the encoding lacks, as in a pipe on Windows.
        print(line.encode(encoding, "replace").decode(encoding))
