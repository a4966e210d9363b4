"""What a file declares about its values: packing, missing marks, valid limits and default fills.

xarray unpacks values and masks `_FillValue`, but only if it is asked to. It never applies
`valid_range`, and it takes the cells that were never written for numbers. `decode` finishes the
job, whether or not xarray has begun it.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import units
from xfpl.core.kernels import screening

_MARKS = ("_FillValue", "missing_value", "nodata")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_NO_LIMITS = (-np.inf, np.inf)
_DEFAULT_FILLS = {
    **{f"i{size}": 1 - 2 ** (8 * size - 1) for size in (2, 4)},
    **{f"u{size}": 2 ** (8 * size) - 1 for size in (2, 4)},
    **dict.fromkeys(["f4", "f8"], 9.969209968386869e36),
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
}
# True limits admit some of these temperatures (°C), and some of these differences (K).
_ORDINARY_TEMPERATURES, _ORDINARY_DIFFERENCES = (-40.0, 40.0), (1.0, 20.0)
# Limits from zero or above to beyond this number were meant for kelvins.
_WARM_KELVINS = 300.0

Limits = tuple[float, float]


class _Packing(NamedTuple):
    """A stored number stands for ``stored * scale + offset``."""

    scale: float
    offset: float

    @classmethod
    def from_attributes(cls, attrs: Mapping[Hashable, Any]) -> "_Packing":
        scale, offset = _numbers(attrs.get("scale_factor")), _numbers(attrs.get("add_offset"))
        return cls(float(scale[0]) if scale.size else 1.0, float(offset[0]) if offset.size else 0.0)

    def unpack_limits(self, limits: Limits, margin: float) -> Limits:
        ends = (limits[0] - margin, limits[1] + margin)
        lowest, highest = sorted(end * self.scale + self.offset for end in ends)
        return lowest, highest


def decode(values: xr.DataArray, *, is_difference: bool = False) -> xr.DataArray:
    """The unpacked values, with NaN wherever their attributes or encoding say that there is none.

    The result is lazy if `values` is, and no longer carries what was applied, so a second call
    changes nothing. Values that declare nothing come back as they are. `is_difference` says that
    a unit of temperature measures a range here.
    """
    applied = (*_MARKS, *_PACKING, *_LIMITS)
    is_declared = "dtype" in values.encoding or any(key in values.attrs for key in applied)
    if values.dtype.kind not in "fiu" or not is_declared:
        return values
    decoded = xr.apply_ufunc(
        _decode_block,
        values.variable.to_base_variable(),
        kwargs={
            "marks": _marks(values),
            "is_unsigned": _is_unsigned(values.attrs) and values.dtype.kind == "i",
            "packing": _Packing.from_attributes(values.attrs),
            "limits": _limits(values, is_difference),
        },
        dask="parallelized",
        output_dtypes=[screening.float_type(values.dtype)],
    )
    result = values.copy(deep=False, data=decoded.data)
    result.attrs = {key: value for key, value in values.attrs.items() if key not in applied}
    result.encoding = {
        key: value for key, value in values.encoding.items() if key not in (*applied, "dtype")
    }
    return result


def packing_step(values: xr.DataArray) -> float:
    """The distance between two values that can be stored, or 0 for floats. Ask before `decode`."""
    if _stored_type(values).kind not in "iu":
        return 0.0
    return abs(_Packing.from_attributes(values.encoding | values.attrs).scale)


def default_fill(dtype: np.dtype[Any]) -> Any:
    """What NetCDF puts in a cell that was never written. None for bytes and for text."""
    fill = _DEFAULT_FILLS.get(dtype.str[1:])
    return None if fill is None else dtype.type(fill)


def _decode_block(
    block: NDArray[Any], marks: NDArray[Any], is_unsigned: bool, packing: _Packing, limits: Limits
) -> NDArray[Any]:
    block = np.asarray(block)
    numbers = block.astype(f"u{block.itemsize}") if is_unsigned else block
    numbers = screening.quiet_nans(screening.as_float(numbers))
    if packing != (1, 0):
        numbers = numbers * packing.scale + packing.offset
    if marks.size:
        numbers = np.where(np.isin(block, marks), np.nan, numbers)
    # A limit beyond the range of float32 becomes infinite, which is as good.
    with np.errstate(over="ignore"):
        lowest, highest = np.array(limits).astype(numbers.dtype)
    if screening.all_within(numbers, lowest, highest):
        return numbers
    return np.where((numbers < lowest) | (numbers > highest), np.nan, numbers)


def _marks(values: xr.DataArray) -> NDArray[Any]:
    """The missing marks that are still among the values."""
    found = [_numbers(values.attrs.get(key)) for key in _MARKS]
    # xarray misses a mark that is text, or that has another precision than the values.
    stored, mark = _stored_type(values), values.encoding.get("missing_value")
    if not _is_packed(values.encoding) and np.asarray(mark).dtype != stored:
        found.append(_numbers(mark))
    marks = np.concatenate(found)
    with np.errstate(over="ignore"):
        return marks[~np.isnan(marks)].astype(stored if stored.kind == "f" else float)


def _limits(values: xr.DataArray, is_difference: bool) -> Limits:
    """The lowest and the highest value that counts, once unpacked."""
    found = [_declared_limits(values)]
    storage = values.encoding | values.attrs
    if storage.get("_FillValue") is None and not _is_unsigned(storage):
        found.append(_unpacked(_written_limits(_stored_type(values)), values))
    true = [pair for pair in found if not _is_in_other_units(pair, values.attrs, is_difference)]
    lowest, highest = zip(_NO_LIMITS, *true, strict=True)
    return max(lowest), min(highest)


def _written_limits(dtype: np.dtype[Any]) -> Limits:
    """The default fill lies at one end of its type, and all that was written lies before it."""
    fill = default_fill(dtype)
    if fill is None:
        return _NO_LIMITS
    # One step of a small type, and more than the rounding error of a large one.
    margin = max(1.0, abs(float(fill)) * 1e-6)
    return (float(fill) + margin, np.inf) if fill < 0 else (-np.inf, float(fill) - margin)


def _declared_limits(values: xr.DataArray) -> Limits:
    """CF gives limits as stored numbers. Files that do not, show it by the limits' type."""
    storage, stored = values.encoding | values.attrs, _stored_type(values)
    both = _numbers(values.attrs.get("valid_range"))
    ends = [_numbers(values.attrs.get(key))[:1] for key in ("valid_min", "valid_max")]
    ends = [both[:1], both[1:]] if both.size == 2 else ends
    if not any(end.size for end in ends):
        return _NO_LIMITS
    given = np.concatenate([end for end in ends if end.size]).dtype
    if _is_unsigned(storage) and given.kind == "i" and given.itemsize == stored.itemsize:
        ends = [end.astype(f"u{given.itemsize}") for end in ends]
    lowest, highest = (
        float(end[0]) if end.size else none for end, none in zip(ends, _NO_LIMITS, strict=True)
    )
    if not lowest < highest:
        return _NO_LIMITS
    if given.str[1:] == stored.str[1:]:
        return _unpacked((lowest, highest), values)
    if given.kind == "f":
        margin = packing_step(values) / 2
        return lowest - margin, highest + margin
    if stored.kind == "f" and given.itemsize <= 2:
        return _NO_LIMITS  # They belong to a packing that the values no longer have.
    # Whole numbers of another type may be meant either way, so allow both readings.
    unpacked = _unpacked((lowest, highest), values)
    return min(lowest, unpacked[0]), max(highest, unpacked[1])


def _unpacked(limits: Limits, values: xr.DataArray) -> Limits:
    """Half a step is added on either side, so that rounding loses no value on a limit."""
    margin = 0.5 if _stored_type(values).kind in "iu" else 0.0
    return _Packing.from_attributes(values.encoding | values.attrs).unpack_limits(limits, margin)


def _is_in_other_units(limits: Limits, attrs: Mapping[Any, Any], is_difference: bool) -> bool:
    """Whether the limits of a temperature were left behind when its unit was converted."""
    unit = units.parse_temperature(attrs.get("units"))
    if unit is None:
        return False
    is_difference = is_difference or units.is_difference(attrs)
    ordinary = _ORDINARY_DIFFERENCES if is_difference else _ORDINARY_TEMPERATURES
    low, high = (units.CELSIUS.convert(end, unit, is_difference) for end in ordinary)
    suits_kelvins = limits[0] >= 0 and limits[1] >= _WARM_KELVINS
    if suits_kelvins and unit != units.KELVIN and not is_difference:
        return True
    return bool(limits[0] > high or limits[1] < low)


def _stored_type(values: xr.DataArray) -> np.dtype[Any]:
    return np.dtype(values.encoding.get("dtype", values.dtype))


def _is_packed(attrs: Mapping[Hashable, Any]) -> bool:
    return _Packing.from_attributes(attrs) != (1, 0)


def _is_unsigned(attrs: Mapping[Hashable, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def _numbers(attribute: Any) -> NDArray[Any]:
    """The numbers in an attribute, which some files write as text. Empty if it has none."""
    if isinstance(attribute, str):
        with suppress(ValueError):
            return np.array(attribute.strip("{}[]").replace(",", " ").split(), dtype=float)
    numbers = np.ravel(attribute)
    return numbers if numbers.dtype.kind in "fiu" else np.empty(0)
