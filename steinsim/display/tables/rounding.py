"""Estimates with the digits that their standard errors allow.

An error keeps one significant digit, or two if it begins with 1, and its value ends at the same
place. So the error is always from 2 to 19 in the last digit.
"""

import math

_EXACT_DIGITS = 6
_MILLION = 10**6


def _decimals(error: float | None) -> int | None:
    """Return the decimals to keep (negative for tens or hundreds), or None without an error."""
    if error is None or not 0 < error < math.inf:
        return None
    return -math.floor(math.log10(error / 1.95))


def _fixed(value: float, decimals: int) -> str:
    return f"{round(float(value), decimals):z.{max(decimals, 0)}f}"


def _own_decimals(value: float, error: float | None) -> int:
    decimals = _decimals(error)
    if decimals is None:
        digits = f"{value:.{_EXACT_DIGITS - 1}e}".partition("e")
        return max(0, len(digits[0].rstrip("0").partition(".")[2]) - int(digits[2]))
    # However large the error, a value of 1 or more keeps its first digit.
    return max(decimals, -math.floor(math.log10(max(abs(value), 1))))


def rounded(value: float, error: float | None) -> str:
    """Return the value with the digits that its standard error allows.

    Without an error (None, NaN or 0), it has up to six significant digits.

    >>> rounded(370.2846, 3.7), rounded(65.1234, 0.6), rounded(5.1234, 0.012), rounded(20312, 204)
    ('370', '65.1', '5.123', '20300')
    """
    return _fixed(value, _own_decimals(value, error)) if math.isfinite(value) else str(value)


def rounded_error(value: float, error: float | None) -> str:
    """Return the error to the place where `rounded` ends the value, or "" if there is none."""
    if error is None or _decimals(error) is None or not math.isfinite(value):
        return ""
    return _fixed(error, _own_decimals(value, error))


def with_error(value: float, error: float | None) -> str:
    """Return the value and its standard error, both rounded.

    >>> with_error(370.2846, 3.7), with_error(5.1234, 0.012), with_error(2.5, 0)
    ('370 ± 4', '5.123 ± 0.012', '2.5')
    """
    return " ± ".join(filter(None, (rounded(value, error), rounded_error(value, error))))


def rounded_down(value: float, error: float | None) -> str:
    """Return a lower bound with the digits of `rounded`, but never rounded up.

    >>> rounded_down(9987.6, 31), rounded_down(2000, 0)
    ('9980', '2000')
    """
    decimals = _own_decimals(value, error)
    return _fixed(math.floor(round(value * 10.0**decimals, 9)) / 10.0**decimals, decimals)


def with_interval(value: float, low: float, high: float) -> str:
    """Return an estimate and its 95% interval, for use in a sentence.

    >>> with_interval(49953505, 31611188, 84279601)
    '50 million (32 to 84 million)'
    >>> with_interval(60412.3, 59127.8, 61733.1)
    '60400 (59100 to 61700)'
    """
    scale, unit = (_MILLION, " million") if low >= _MILLION else (1, "")
    error = min(value - low, high - value) / 2 / scale
    middle, first, last = (rounded(number / scale, error) for number in (value, low, high))
    return f"{middle}{unit} ({first} to {last}{unit})"
