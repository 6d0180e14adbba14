"""STANAG 4285: 75 to 2400 b/s with a code, and 1200 to 3600 b/s without.

There is no preamble, and nothing names the mode. Every frame has the same known symbols and the
same scrambling, and the interleaver is convolutional, so any frame can be taken for the first.
"""

from dataclasses import dataclass

import numpy as np

from ...conventions import Array, ArrayLike
from .mode import (
    END_WORD,
    PUNCTURED,
    SYMBOL_RATE,
    Envelope,
    Mode,
    Period,
    repeated_in_pairs,
)
from .preamble import Preamble
from .sequences import (
    BPSK_PHASES,
    HALF_TURN,
    QPSK_PHASES,
    STANAG_8PSK_PHASES,
    psk,
    register_values,
    stanag_scrambler,
)

#: A frame is the sync symbols and four runs of data, with a probe between runs (figure A-3).
FRAME_SYMBOLS = 256
_SYNC_SYMBOLS, _DATA_RUN, _PROBE_SYMBOLS = 80, 32, 16
#: The start of every frame: BPSK from x^5 + x^2 + 1, which repeats after 31 symbols (figure A-4).
SYNC = Preamble(psk(HALF_TURN * register_values(5, 2, 0b11010, 1, _SYNC_SYMBOLS)))
#: The scrambler starts from all ones after the sync symbols, and gives 3 bits a symbol.
_SCRAMBLER_SEED, _SCRAMBLER_WIDTH = 0x1FF, 3

#: The start of a coded message (annex E).
START_WORD = 0x03873C3C
#: The zeros after the end word that are for the decoder, beside those for the interleaver.
_DECODER_FLUSH_BITS = 102

#: The interleaver (annex E) takes groups of 32 bits. Bit i of a group goes to row 9 i mod 32, each
#: row delays by a fixed number of groups more than the one before, and the rows are sent in order.
_ROWS, _ROW_STEP = 32, 9
#: The frames that 32 such steps of delay make: 0.85 s and 10.24 s.
_INTERLEAVER_FRAMES = {"S": 8, "L": 96, "U": 1}
#: At 2400 b/s the last of every four rows is not sent, which makes the code's rate 2/3.
_PUNCTURED_RATE, _PUNCTURE_PERIOD = 2400, 4

#: For each rate: the labels' phases, and how often each pair of coded bits is sent.
_CODED = {
    75: (BPSK_PHASES, 8),
    150: (BPSK_PHASES, 4),
    300: (BPSK_PHASES, 2),
    600: (BPSK_PHASES, 1),
    1200: (QPSK_PHASES, 1),
    2400: (STANAG_8PSK_PHASES, 1),
}
_UNCODED = {1200: BPSK_PHASES, 2400: QPSK_PHASES, 3600: STANAG_8PSK_PHASES}


@dataclass(frozen=True)
class Mode4285(Mode):
    """A 4285 mode. `interleave` is "S" (short), "L" (long) or "U" (uncoded)."""

    waveform = "4285"

    @property
    def envelope(self) -> Envelope:
        """Without a code there is only the bare stream of bits."""
        if self.coding is None:
            return Envelope()
        interleaver_bits = _INTERLEAVER_FRAMES[self.interleave] * self.unit_bits
        return Envelope(START_WORD, END_WORD, interleaver_bits + _DECODER_FLUSH_BITS)

    @property
    def frame_symbols(self) -> int:
        return FRAME_SYMBOLS

    @property
    def block_symbols(self) -> int:
        """The interleaver's nominal length. Its longest delay is 31/32 of that."""
        return _INTERLEAVER_FRAMES[self.interleave] * FRAME_SYMBOLS

    @property
    def unit_bits(self) -> int:
        return FRAME_SYMBOLS * self.bits_per_second // SYMBOL_RATE

    def body_symbols(self, units: int) -> int:
        return units * FRAME_SYMBOLS

    def preamble(self) -> Array:
        return np.zeros(0, np.complex64)

    def places(self, coded: ArrayLike) -> Array:
        if self.coding is None:
            return np.array(coded, np.int64, ndmin=2)
        _, repeats = _CODED[self.bits_per_second]
        frame_groups = 2 * repeats * self.unit_bits // _ROWS
        delay_step = _INTERLEAVER_FRAMES[self.interleave] * frame_groups // _ROWS
        group, within = np.divmod(repeated_in_pairs(coded, repeats), _ROWS)
        row = within * _ROW_STEP % _ROWS
        place = (group + row * delay_step) * _ROWS + row
        if self.bits_per_second != _PUNCTURED_RATE:
            return place
        symbol, bit = np.divmod(place, _PUNCTURE_PERIOD)
        sent = _PUNCTURE_PERIOD - 1
        return np.where(bit < sent, symbol * sent + bit, PUNCTURED)

    def points(self) -> Array:
        rate = self.bits_per_second
        return psk(_CODED[rate][0] if self.coding else _UNCODED[rate])

    def period(self) -> Period:
        scrambled = FRAME_SYMBOLS - _SYNC_SYMBOLS
        in_run = np.arange(scrambled) % (_DATA_RUN + _PROBE_SYMBOLS) < _DATA_RUN
        turns = psk(stanag_scrambler(_SCRAMBLER_SEED, _SCRAMBLER_WIDTH, scrambled))
        return Period(np.pad(in_run, (_SYNC_SYMBOLS, 0)), np.concatenate([SYNC.fixed, turns]))


MODES = (
    *(Mode4285(rate, interleave) for rate in _CODED for interleave in "SL"),
    *(Mode4285(rate, "U") for rate in _UNCODED),
)
