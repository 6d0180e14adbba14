"""Tells a mode by its code: only the right interleaver gives bits that pass the parity checks."""

import functools

import numpy as np

from ...conventions import Array
from .mode import GENERATORS, KNOWN, PUNCTURED, Mode
from .walsh import walsh_llrs

#: A decoy check takes its second stream this many steps late: by the same rows of 4285's
#: interleaver, so that a pattern in those cannot favour one check.
_DECOY_SHIFT = 16
#: Checks for punctured codes are sought among the multiples of the generators up to this degree.
_MOST_DEGREE = 8
#: The checks must have this share of the lead that the right mode would give. A wrong mode has a
#: little, where the ones in a mostly idle stream stand close together.
_LEAST_SHARE = 0.55


@functools.cache
def _check(sent: tuple[bool, ...]) -> tuple[Array, Array, int]:
    """The lightest parity check on bits that this puncturing sends: its steps in each of the two
    streams, and the steps after which it repeats."""
    period = len(sent) // 2
    delays = [[generator >> 6 - age & 1 for age in range(7)] for generator in GENERATORS]
    found = []
    for multiple in range(1, 1 << _MOST_DEGREE):
        factor = [int(digit) for digit in f"{multiple:b}"]
        for phase in range(period):
            # Each stream is filtered by the other's generator, so that the two cancel.
            first, second = (
                phase + np.flatnonzero(np.convolve(factor, d)[::-1] % 2) for d in delays[::-1]
            )
            if all(sent[bit % len(sent)] for bit in (*(2 * first), *(2 * second + 1))):
                found.append((first, second, period))
    return min(found, key=lambda check: len(check[0]) + len(check[1]))


def channel_llrs(mode: Mode, first: int, estimate: Array, error: Array) -> tuple[int, Array]:
    """The first channel bit's number and the LLRs, from descrambled symbols from number `first`
    on."""
    skipped = -first % mode.frame_symbols
    count = (len(estimate) - skipped) // mode.frame_symbols * mode.frame_symbols
    data = mode.plan(first + skipped, count).data
    (at,) = np.nonzero(data != KNOWN)
    llr = mode.constellation.demap(estimate[skipped + at], error[skipped + at])
    if not mode.spreading:
        return int(data[at[0]]) * mode.constellation.bits_per_symbol, llr
    start, symbols = (first + skipped) // mode.frame_symbols, count // mode.frame_symbols
    return 2 * start, walsh_llrs(
        mode.spreading(start, symbols), llr, np.zeros(2 * symbols, np.float32)
    )


def parity_score(mode: Mode, first: int, estimate: Array, error: Array) -> float:
    """By how many standard deviations the code's checks hold more often than a decoy check does.

    The decoy matters because idle zeros pass every check, in any mode.
    """
    first_bit, llr = channel_llrs(mode, first, estimate, error)
    unit = mode.body_symbols(1)
    units = np.array([first // unit, (first + len(estimate)) // unit + 1])
    begin, end = 2 * mode.unit_bits * units
    places = mode.places(np.arange(begin, end))
    heard = np.pad(llr, 1).take(places - first_bit + 1, mode="clip").sum(0)
    soft = np.tanh(heard / 2).reshape(-1, 2).T
    one, other, period = _check(tuple((places[0, :4] != PUNCTURED).tolist()))
    period = period if (places == PUNCTURED).any() else 1
    starts = np.arange(0, soft.shape[1] - max(one[-1], other[-1]) - _DECOY_SHIFT, period)[:, None]
    own = soft[0][starts + one].prod(1)
    checks, decoys = (own * soft[1][starts + other + late].prod(1) for late in (0, _DECOY_SHIFT))
    lead = checks - decoys
    # If the LLRs are true, a check of the right mode is on average its own square.
    if lead.sum() < _LEAST_SHARE * np.sum(checks**2 - decoys):
        return 0.0
    return float(lead.sum() / np.sqrt(np.sum(lead**2) + 1e-9))
