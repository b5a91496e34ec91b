"""What a command prints."""

import json
import math
import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

import numpy as np

_SMALL_ARRAYS = ("singular_values", "errors", "rows", "indices", "columns", "sizes")
_INTERNAL = ("seed", "n_features", "weight")
_SHOWN_NUMBERS = 12


def table_facts(X: Any) -> dict[str, Any]:
    facts = {name: getattr(X, name, None) for name in ("column_names", "left_out")}
    return {name: list(value) for name, value in facts.items() if value}


def chosen_columns(result: Any, arguments: Namespace) -> Any:
    if arguments.command == "select":
        return result.indices if arguments.axis == "columns" else None
    return getattr(result, "columns", None)


def facts_of(result: Any, X: Any, arguments: Namespace) -> dict[str, Any]:
    """The input's shape, and the result's small fields under their Python names."""
    facts: dict[str, Any] = {"shape": [int(extent) for extent in X.shape]}
    for field in fields(result):
        value = getattr(result, field.name)
        if value is None or field.name in _INTERNAL:
            continue
        if np.isscalar(value) or field.name in _SMALL_ARRAYS:
            facts[field.name] = np.asarray(value).tolist()
        elif field.name == "weights" and arguments.command == "sketch":
            facts[field.name] = value.tolist()
        else:
            facts[f"{field.name}_shape"] = [int(extent) for extent in value.shape]
    table = table_facts(X)
    names, columns = table.pop("column_names", None), chosen_columns(result, arguments)
    if names and columns is not None:
        facts["names"] = [names[column] for column in columns]
    return facts | table


def _finite(value: Any) -> Any:
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _readable(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if not isinstance(value, list):
        return "".join(c if c.isprintable() else " " for c in str(value))
    if name.endswith("shape"):
        return " x ".join(map(str, value))
    shown = value if name in ("indices", "names", "left_out") else value[:_SHOWN_NUMBERS]
    more = f", ... ({len(value)} in all)" if len(shown) < len(value) else ""
    return ", ".join(_readable(name, item) for item in shown) + more


def show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps({name: _finite(value) for name, value in facts.items()}))
        return
    for name, value in facts.items():
        line = f"{name.removesuffix('_shape').replace('_', ' '):16} {_readable(name, value)}"
        encoding = sys.stdout.encoding or "utf-8"
        print(line.encode(encoding, "replace").decode(encoding))
