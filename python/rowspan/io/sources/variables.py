"""Chooses the matrix in a file that holds several variables, or raises if that is ambiguous."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_MAX_LISTED = 30


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str = ""  # what it holds, if that is not real numbers
    auxiliary: bool = False  # a scalar, vector or struct field: read only if named or alone

    @property
    def readable(self) -> bool:
        return len(self.shape) == 2 and not self.kind

    def __str__(self) -> str:
        facts = filter(None, (" x ".join(map(str, self.shape)), self.kind))
        return f"{self.name} ({', '.join(facts) or 'a scalar'})"


class AmbiguousDatasetError(ValueError):
    """It is ambiguous which of a file's variables is the data matrix."""

    def __init__(self, message: str, variables: Sequence[Variable]) -> None:
        super().__init__(message)
        self.variables = variables

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.variables)


def choose_variable(variables: Sequence[Variable], dataset: str | None) -> str:
    """`dataset` if given; else the matrix named X; else the only one, if no array is larger."""
    listed = ", ".join(map(str, variables[:_MAX_LISTED])) or "nothing"
    matrices = [variable for variable in variables if variable.readable]
    if dataset is not None:
        if not any(variable.name == dataset.strip("/") for variable in matrices):
            raise ValueError(f"it has no matrix {dataset!r} of numbers; it holds {listed}")
        return dataset.strip("/")
    candidates = [
        variable for variable in matrices if not variable.auxiliary or len(variables) == 1
    ]
    if any(variable.name == "X" for variable in candidates):
        return "X"
    if len(candidates) > 1:
        names = ", ".join(variable.name for variable in candidates)
        message = f"it holds several matrices; choose one with dataset: {names}"
        raise AmbiguousDatasetError(message, variables)
    # A larger array of another shape is more likely the data, and the matrix only its labels.
    other_sizes = [
        math.prod(v.shape) for v in variables if v.kind != "text" and v not in candidates
    ]
    if candidates and math.prod(candidates[0].shape) >= max(other_sizes, default=0):
        return candidates[0].name
    advice = "name one with dataset, or " * bool(matrices) + "save the data with 2 dimensions"
    message = f"it holds {listed}, and none is clearly the matrix; {advice}, as float32 or float64"
    raise AmbiguousDatasetError(message, variables)


def list_matrices(variables: Sequence[Variable]) -> list[str]:
    """Descriptions of the matrices, if there is more than one."""
    matrices = [str(variable) for variable in variables if variable.readable]
    return matrices if len(matrices) > 1 else []
