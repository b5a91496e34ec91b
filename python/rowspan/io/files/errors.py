"""The errors that callers of a reader tell apart."""


class LineError(ValueError):
    """An error at a line of a text file, numbered from 1."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class NoRowsError(ValueError):
    """A file is empty, or has only a header. Among shards it is left out."""


class NoColumnError(ValueError):
    """A file lacks the column `name`, which a folder's partition keys may still supply."""

    def __init__(self, name: str, where: str) -> None:
        super().__init__(f"it has no column {name!r} {where}")
        self.name = name
