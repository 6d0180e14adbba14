"""Phases and shift-register sequences that the waveforms share."""

import numpy as np

from ...conventions import Array, ArrayLike

#: The phase of each label, in eighths of a turn, for BPSK and QPSK in all three waveforms.
BPSK_PHASES = (0, 4)
QPSK_PHASES = (0, 2, 6, 4)
#: The same for 8PSK in the two STANAGs (4285 annex A; 110B table C-IV). 110A has another order.
STANAG_8PSK_PHASES = (1, 0, 2, 3, 6, 7, 5, 4)
HALF_TURN = 4

_EIGHTHS = np.exp(2j * np.pi * np.arange(8) / 8).round(12).astype(np.complex64)


def psk(phases: ArrayLike) -> Array:
    """Unit complex64 symbols, of any shape, from whole phases in eighths of a turn."""
    return _EIGHTHS[np.asarray(phases) % 8]


def register_values(stages: int, tap: int, seed: int, width: int, count: int) -> Array:
    """(count,) numbers from a shift register with the polynomial x^stages + x^tap + 1.

    The register starts as `seed` and shifts towards its lowest bit. Each number is its lowest
    `width` bits, and it shifts `width` times between numbers.

    >>> register_values(5, 2, 0b11010, 1, 8).tolist()
    [0, 1, 0, 1, 1, 0, 0, 1]
    """
    bits = [seed >> stage & 1 for stage in range(stages)]
    while len(bits) < width * count:
        bits.append(bits[-stages] ^ bits[tap - stages])
    return np.reshape(bits[: width * count], (count, width)) @ (1 << np.arange(width))


def stanag_scrambler(seed: int, width: int, count: int) -> Array:
    """(count,) numbers of `width` bits from x^9 + x^4 + 1, the data scrambler of both STANAGs
    (4285 figure A-5; 110B figure C-5)."""
    return register_values(9, 4, seed, width, count)
