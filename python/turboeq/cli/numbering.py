"""The sequence numbers of tx --test, which tell rx --test how many bursts are still to come.

A run ends on the highest number. One without an end keeps to the lower half of the numbers, and so
does a long one until it is near its end.
"""

_NUMBERS = 1 << 16
_HALF = _NUMBERS // 2


def sequence_number(index: int, total: int | None) -> int:
    """The number of burst `index`, counted from 0, in a run of `total`."""
    if total is None:
        return index % _HALF
    left = total - index
    return _NUMBERS - left if left <= _HALF else -left % _HALF


def bursts_after(sequence: int) -> int:
    """How many bursts are known to follow the one with this number."""
    return _NUMBERS - 1 - sequence if sequence >= _HALF else 0
