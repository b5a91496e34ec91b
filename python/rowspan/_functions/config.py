"""How this copy of rowspan was built."""

from importlib import import_module
from pathlib import Path

from .. import __version__
from .._runtime import native


def show_config() -> None:
    """Print the version, the instruction set in use, the threads and the compiler.

    See Also
    --------
    get_include : The folder of the C++ headers.

    Examples
    --------
    >>> import rowspan
    >>> rowspan.show_config()  # doctest: +ELLIPSIS
    rowspan: ...
    """
    core = native.core
    print(f"rowspan: {__version__}")
    print(f"instruction set: {native.ISA}")
    print(f"available: {', '.join(native.USABLE)} (choose with ROWSPAN_ISA)")
    print(f"threads: {core.thread_count()}")
    print(f"OpenMP: {core.openmp or 'no'}")
    print(f"compiler: {core.compiler}")
    print(f"Eigen: {core.eigen}")


def get_include() -> str:
    """Return the folder of the C++ headers.

    Returns
    -------
    str
        The path, for a compiler's ``-I``.

    See Also
    --------
    show_config : How this copy was built.

    Examples
    --------
    >>> import os, rowspan
    >>> os.path.basename(rowspan.get_include())
    'include'
    """
    return str(Path(str(import_module("rowspan._cpu").__file__)).parent / "include")
