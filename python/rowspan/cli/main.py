"""The entry point. It imports nothing heavy before the arguments are parsed."""

import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from .parser import UsageError, build_parser


def _one_line(message: object) -> str:
    return "".join(c if c.isprintable() else " " for c in " ".join(str(message).split()))


def _show_warning(message: object, *where: Any, **more: Any) -> None:
    print(f"rowspan: note: {_one_line(message)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that spools are removed
    try:
        arguments = build_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            from .commands import run

            run(arguments)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        sys.stdout = None  # the reader has gone, so nothing can be flushed at exit
        return 141
    except (UsageError, ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        named = isinstance(error, OSError) and error.filename
        cause = f"{error.filename}: {error.strerror}" if named else error  # type: ignore[union-attr]
        print(f"rowspan: error: {_one_line(cause)}", file=sys.stderr)
        return 2
    return 0
