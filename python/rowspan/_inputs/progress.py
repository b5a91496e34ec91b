"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from .._arguments import check


class Bar:
    """Shows the current pass, and its rows per second, on standard error."""

    def __init__(self, rows: int | None) -> None:
        from tqdm import tqdm

        self._bar: Any = tqdm(total=rows, desc="pass 1", unit=" rows", unit_scale=True, leave=False)
        self._pass = 1

    def __call__(self, number: int, rows: int) -> None:
        if number > self._pass:
            self._pass = number
            self._bar.set_description(f"pass {number}", refresh=False)
            self._bar.reset(self._bar.total or self._bar.n)
        self._bar.update(rows - self._bar.n)

    def close(self) -> None:
        self._bar.close()


@contextmanager
def reporting(
    progress: check.Progress, rows: int | None
) -> Iterator[Callable[[int, int], object] | None]:
    """The function that the argument `progress` asks for, if any."""
    if progress is None or callable(progress):
        yield progress
    elif check.flag("progress", progress):
        with closing(Bar(rows)) as bar:
            yield bar
    else:
        yield None
