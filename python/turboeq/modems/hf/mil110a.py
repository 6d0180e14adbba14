"""MIL-STD-188-110A's serial tone on a fixed frequency: 75 to 4800 b/s.

The preamble is 3 or 24 segments of 200 ms. Each names the mode, and counts the segments that are
still to come. The body is frames of data symbols and then a probe, all turned by one scrambler.
At 75 b/s there are no probes, and a frame is one Walsh symbol.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...conventions import Array, ArrayLike
from .mode import END_WORD, SYMBOL_RATE, Envelope, Mode, Period, repeated_in_pairs
from .preamble import Preamble
from .sequences import BPSK_PHASES, HALF_TURN, QPSK_PHASES, psk

#: The phase of each 8PSK label, in eighths of a turn: the "modified Gray" order of 110B table XII.
_8PSK_PHASES = (0, 1, 3, 2, 7, 6, 4, 5)

#: The chips of a Walsh symbol, which the standard calls a channel symbol.
CHIPS = 32
#: (8, CHIPS) bits: the Walsh functions of order 8, each four times over (110B table XVII).
_WALSH = np.array(
    [[(row & chip).bit_count() % 2 for chip in range(CHIPS)] for row in range(8)], np.uint8
)
#: At 75 b/s, the row for each value of two channel bits. The last Walsh symbol of an interleaver
#: block comes from the "exceptional set" (110B tables XIII and XIV).
_NORMAL_SET, _EXCEPTIONAL_SET = (0, 1, 3, 2), (4, 5, 7, 6)

#: The phases added to each Walsh symbol of the preamble (110B 5.3.2.3.8.2).
_PREAMBLE_SCRAMBLER = np.array([int(phase) for phase in "74305150221157435026216200505266"])
#: (8, CHIPS) complex64: the Walsh symbols as the preamble sends them.
_PREAMBLE_SYMBOLS = psk(HALF_TURN * _WALSH + _PREAMBLE_SCRAMBLER)
#: The rows that start and end a segment (110B 5.3.2.3.7.2.1).
_SEGMENT_START, _SEGMENT_END = [0, 1, 3, 0, 1, 3, 1, 2, 0], 0
#: A field of value v, from 0 to 3, is sent as the row 4 + v.
_FIELD_ROW = 4
#: One segment of the preamble, 480 symbols. D1 and D2 are the mode's signature. C1 to C3 are the
#: digits, in base 4, of the number of segments that follow.
SEGMENT = Preamble.joined(
    _PREAMBLE_SYMBOLS[_SEGMENT_START].ravel(),
    *((name, _PREAMBLE_SYMBOLS[_FIELD_ROW:]) for name in ("D1", "D2", "C1", "C2", "C3")),
    _PREAMBLE_SYMBOLS[_SEGMENT_END],
)
_COUNT_DIGITS = (4, 4, 4)

#: The 0.6 s and 4.8 s of an interleaver block, which are also the length of the preamble. Modes
#: with no interleaver keep the short one's preamble and probes.
_SHORT_SYMBOLS, _LONG_SYMBOLS = 1440, 11520
#: The last two probes of a block start with this many chips of D1 and of D2 (110B 5.3.2.3.7.1.2).
_SIGNATURE_CHIPS = 16
#: The zeros after the end word, for the decoder (110B 5.3.2.3.2).
_FLUSH_BITS = 144

#: The data scrambler (110B figure 6): x^12 + x^6 + x^4 + x + 1 in Galois form. It shifts eight
#: times before each symbol, and is loaded again every 160 symbols, probes included.
_SCRAMBLER_POLYNOMIAL, _SCRAMBLER_SEED = 0x1053, 0xBAD
_SCRAMBLER_SHIFTS, SCRAMBLER_PERIOD = 8, 160


class _Rate(NamedTuple):
    """One row of 110B tables XV and XIX."""

    phases: tuple[int, ...]
    #: The data symbols and the probe symbols of a frame, and its channel bits.
    data: int
    probe: int
    frame_bits: int
    #: How often each pair of coded bits is sent.
    repeats: int
    #: The Walsh rows of D1 and D2 with the short interleaver. The long one's D1 is 2 less.
    d1: int
    d2: int


_RATES = {
    75: _Rate(BPSK_PHASES, CHIPS, 0, 2, 1, 7, 5),
    150: _Rate(BPSK_PHASES, 20, 20, 20, 4, 7, 4),
    300: _Rate(BPSK_PHASES, 20, 20, 20, 2, 6, 7),
    600: _Rate(BPSK_PHASES, 20, 20, 20, 1, 6, 6),
    1200: _Rate(QPSK_PHASES, 20, 20, 40, 1, 6, 5),
    2400: _Rate(_8PSK_PHASES, 32, 16, 96, 1, 6, 4),
    4800: _Rate(_8PSK_PHASES, 32, 16, 96, 1, 7, 6),
}
_WALSH_RATE, _UNCODED_RATE = 75, 4800


class _Matrix(NamedTuple):
    """A block interleaver (110B table X, 5.3.2.3.4 and 5.3.2.3.5).

    It is filled a column at a time, moving down by `row_step` for each bit. It is read in passes
    from the top row to the bottom one, moving left by `column_step` for each bit. Pass p starts in
    column p.
    """

    rows: int
    row_step: int
    column_step: int


_MATRIX = _Matrix(40, 9, 17)
_WALSH_MATRICES = {"S": _Matrix(10, 7, 7), "L": _Matrix(20, 7, 7)}


def _data_scrambler() -> Array:
    """(SCRAMBLER_PERIOD,) phases in eighths of a turn: the register's lowest three bits."""
    register, phases = _SCRAMBLER_SEED, []
    for _ in range(SCRAMBLER_PERIOD * _SCRAMBLER_SHIFTS):
        register <<= 1
        if register.bit_length() == _SCRAMBLER_POLYNOMIAL.bit_length():
            register ^= _SCRAMBLER_POLYNOMIAL
        phases.append(register % 8)
    return np.array(phases[_SCRAMBLER_SHIFTS - 1 :: _SCRAMBLER_SHIFTS])


def segments_to_come(digits: Sequence[int]) -> int:
    """The segments between this one and the body, from the values of its C1, C2 and C3.

    >>> segments_to_come((1, 1, 3))
    23
    """
    return int(np.ravel_multi_index(tuple(digits), _COUNT_DIGITS))


@dataclass(frozen=True)
class Mode110a(Mode):
    """A 110A mode. `interleave` is "Z" (zero), "S" (short), "L" (long), or "U" at 4800 b/s."""

    waveform = "110a"

    @property
    def _rate(self) -> _Rate:
        return _RATES[self.bits_per_second]

    @property
    def _span(self) -> int:
        """The symbols of the preamble, and those from one D1 probe to the next."""
        return _LONG_SYMBOLS if self.interleave == "L" else _SHORT_SYMBOLS

    @property
    def _interleaved(self) -> bool:
        return self.interleave in ("S", "L")

    @property
    def signature(self) -> tuple[int, ...]:
        """D1 and D2. Zero and short interleave have the same."""
        d1 = self._rate.d1 - (2 if self.interleave == "L" else 0)
        return d1 - _FIELD_ROW, self._rate.d2 - _FIELD_ROW

    @property
    def spreading(self) -> Callable[[int, int], Array] | None:
        return self._walsh_sets if self.bits_per_second == _WALSH_RATE else None

    def _walsh_sets(self, first: int, count: int) -> Array:
        ends_block = np.arange(first + 1, first + count + 1) % (self._span // CHIPS) == 0
        return _WALSH[np.where(ends_block[:, None], _EXCEPTIONAL_SET, _NORMAL_SET)]

    @property
    def envelope(self) -> Envelope:
        return Envelope(None, END_WORD, _FLUSH_BITS)

    @property
    def frame_symbols(self) -> int:
        return self._rate.data + self._rate.probe

    @property
    def block_symbols(self) -> int:
        return self._span if self._interleaved else self.frame_symbols

    @property
    def unit_bits(self) -> int:
        # A frame of 150Z holds two and a half bits, so its unit is two frames.
        return math.lcm(self.block_symbols * self.bits_per_second, SYMBOL_RATE) // SYMBOL_RATE

    def body_symbols(self, units: int) -> int:
        return units * self.unit_bits * SYMBOL_RATE // self.bits_per_second

    def segment(self, to_come: int) -> Array:
        """The (480,) complex64 symbols of the preamble's segment that `to_come` more follow."""
        return SEGMENT.symbols((*self.signature, *np.unravel_index(to_come, _COUNT_DIGITS)))

    def preamble(self) -> Array:
        countdown = reversed(range(self._span // len(SEGMENT)))
        return np.concatenate([self.segment(to_come) for to_come in countdown])

    def places(self, coded: ArrayLike) -> Array:
        loaded = repeated_in_pairs(coded, self._rate.repeats)
        if not self._interleaved:
            return loaded
        matrix = _WALSH_MATRICES[self.interleave] if self.spreading else _MATRIX
        size = self._span // self.frame_symbols * self._rate.frame_bits
        block, within = np.divmod(loaded, size)
        row = within * matrix.row_step % matrix.rows
        reading_pass = (within // matrix.rows + row * matrix.column_step) % (size // matrix.rows)
        return block * size + reading_pass * matrix.rows + row

    def points(self) -> Array:
        return psk(self._rate.phases)

    def period(self) -> Period:
        shape = self._span // self.frame_symbols, self.frame_symbols
        is_data = np.broadcast_to(np.arange(self.frame_symbols) < self._rate.data, shape)
        phases = np.resize(_data_scrambler(), shape)
        unsure = np.zeros(shape, bool)
        if self._rate.probe:
            chips = slice(self._rate.data, self._rate.data + _SIGNATURE_CHIPS)
            rows = np.add(self.signature, _FIELD_ROW)
            phases[-2:, chips] += HALF_TURN * _WALSH[rows, :_SIGNATURE_CHIPS]
            unsure[-2:, chips] = True
        return Period(is_data.ravel(), psk(phases.ravel()), unsure=unsure.ravel())


MODES = tuple(
    Mode110a(rate, interleave)
    for rate in _RATES
    for interleave in ("U" if rate == _UNCODED_RATE else "SLZ")
)
