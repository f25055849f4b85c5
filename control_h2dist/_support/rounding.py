"""How much precision numbers lost on their way here, as far as their own digits show it."""

from typing import NamedTuple

import numpy as np

from control_h2dist._support.arrays import Array

#: The share by which a short calculation in single precision may be off: about 100 roundings.
SINGLE = 1e-5

#: Programs write six digits by default. Fewer lose too much to be passed over in silence.
_WRITTEN_DIGITS = range(6, 13)

#: Numbers with no more digits than this were typed, not rounded.
_TYPED_DIGITS = 3

#: The share by which a few roundings in single precision change a time. Any time may have been
#: through them: its multiple in double precision shows no trace of that.
_SAME_TIME = 3e-7

#: A time is typed with at most so many digits. With more, a rate such as 1/30 could pass for typed.
_TIME_DIGITS = 4


class Rounding(NamedTuple):
    """Each number may be off by this share of itself, plus this amount."""

    relative: float = 0.0
    absolute: float = 0.0


def was_single(values: Array) -> bool:
    """Whether the numbers come from single precision: they fit its 24 bits, and need over 16."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if (single != values).any():
        return False
    is_count = (values % 1 == 0) & (np.abs(values) < 2**24)
    return bool((single[~is_count].view(np.uint32) & 0xFF).any())


def typed_time(time: float) -> float:
    """The short decimal that a time in single precision stands for: 0.3 for 0.30000001192."""
    short = float(f"{time:.{_TIME_DIGITS}g}")
    with np.errstate(over="ignore"):
        is_single = float(np.float32(time)) == time
    return short if is_single and same_time(time, short) else time


def same_time(time: float, other: float) -> bool:
    """Whether two times differ only by rounding, as 3 × 0.1 and 0.3 do."""
    return abs(time - other) <= _SAME_TIME * abs(time)


def rounding_of(values: Array, telling: Array) -> Rounding:
    """What single precision, or writing to a text file, may have done to a matrix's entries.

    If the `telling` ones among them are all short, such as 2 or 0.25, nothing was rounded.
    """
    if _has_digits(telling, _TYPED_DIGITS):
        return Rounding()
    if was_single(values):
        return Rounding(SINGLE)
    # One unit in the last place, for formats such as %.6g and for those such as %.6f.
    relative = next((10.0 ** (1 - n) for n in _WRITTEN_DIGITS if _has_digits(values, n)), 0.0)
    absolute = next((10.0**-n for n in _WRITTEN_DIGITS if _is_whole(values, 10.0**n)), 0.0)
    # Single precision is written with up to nine digits, of which about six can be trusted.
    return Rounding(max(relative, 1e-6) if _has_digits(values, 9) else relative, absolute)


def is_written_as(exact: Array, written: Array) -> bool:
    """Whether writing the first numbers to a text file can give the second."""
    unit = _leading_unit(written)
    return any(
        _has_digits(written, n) and (np.abs(exact - written) <= unit * 10.0 ** (1 - n) / 2).all()
        for n in _WRITTEN_DIGITS
    )


def _leading_unit(values: Array) -> Array:
    """The power of ten for which each number's first digit stands."""
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), np.finfo(float).tiny)))


def _has_digits(values: Array, digits: int) -> bool:
    return _is_whole(values / _leading_unit(values), 10.0 ** (digits - 1))


def _is_whole(values: Array, factor: float) -> bool:
    """Whether all products are whole numbers, but for the last bits that parsing leaves."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = values * factor
        return bool((np.abs(scaled - np.round(scaled)) <= 4e-15 * np.abs(scaled)).all())
