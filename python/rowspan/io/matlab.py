"""MATLAB's .mat files. A variable is read whole, as SciPy reads it."""

from scipy.io import loadmat, matlab, whosmat

from .._arrays import as_block, is_sparse, working_dtype
from .mapped import spooled
from .request import Request
from .source import Source

_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def read_mat(request: Request) -> Source:
    path = str(request.path)
    try:
        if matlab.matfile_version(path)[0] == 2:
            from .hierarchies import read_hdf5

            return read_hdf5(request, column_major=True)
        shapes = {n: s for n, s, kind in whosmat(path) if len(s) == 2 and kind not in _NOT_NUMBERS}
        # MATLAB stores labels and scalars as matrices too.
        proper = [name for name, shape in shapes.items() if min(shape) > 1]
        name = request.choose_dataset(proper if proper and not request.dataset else list(shapes))
        block = as_block(loadmat(path, variable_names=[name])[name], name)
    except (matlab.MatReadError, OSError, IndexError) as error:
        raise ValueError(f"it is truncated, or not a .mat file: {error}") from error
    return spooled([block], block.shape[1], working_dtype(block.dtype), is_sparse(block))
