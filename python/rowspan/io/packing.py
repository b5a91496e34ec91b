"""The CF conventions, by which NetCDF and xarray pack numbers and mark those that are missing."""

import base64
import struct
from typing import Any

import numpy as np

_MARKS = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")


def _numbers(value: Any) -> Any:
    if isinstance(value, str):  # how xarray writes a float to Zarr
        return struct.unpack("<d", base64.b64decode(value))
    return np.ravel(value)


class _Unpacked:
    def __init__(self, array: Any, attrs: dict[str, Any]) -> None:
        self._array, self.shape, self.chunks, self.ndim = array, array.shape, array.chunks, 2
        self._unsigned = attrs.get("_Unsigned") in ("true", b"true") and array.dtype.kind == "i"
        self._marks = [mark for name in _MARKS if name in attrs for mark in _numbers(attrs[name])]
        low, high = _numbers(attrs.get("valid_range", (-np.inf, np.inf)))
        self._valid = attrs.get("valid_min", low), attrs.get("valid_max", high)
        self._scale = _numbers(attrs.get("scale_factor", 1))[0]
        self._offset = _numbers(attrs.get("add_offset", 0))[0]
        self.dtype = np.dtype(np.float32 if array.dtype.str[1:] == "f4" else np.float64)

    def __getitem__(self, index: Any) -> Any:
        stored = np.asarray(self._array[index])
        values = stored.view(stored.dtype.str.replace("i", "u")) if self._unsigned else stored
        invalid = (values < self._valid[0]) | (values > self._valid[1])
        values = (values.astype(float) * self._scale + self._offset).astype(self.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            marks = np.array(self._marks, stored.dtype if stored.dtype.kind == "f" else None)
        values[np.isin(stored, marks) | invalid] = np.nan
        return values


def unpacked(array: Any) -> Any:
    """An HDF5 or Zarr array as the values that it stands for."""
    attrs = dict(array.attrs)
    # In Zarr's second format, xarray's mark is the array's own fill value.
    if "_ARRAY_DIMENSIONS" in attrs and getattr(array, "fill_value", None) is not None:
        attrs.setdefault("_FillValue", array.fill_value)
    # netCDF marks what was never written by its type's default, unless that is a byte.
    if "DIMENSION_LIST" in attrs and array.dtype.itemsize > 1 and array.fillvalue != 0:
        attrs.setdefault("_FillValue", array.fillvalue)
    packed = attrs.keys() & {*_MARKS, *_LIMITS, "scale_factor", "add_offset", "_Unsigned"}
    return _Unpacked(array, attrs) if packed else array
