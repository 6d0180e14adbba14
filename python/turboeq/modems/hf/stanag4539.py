"""STANAG 4539, which is 110B's appendix C: 3200 to 9600 b/s with a code, and 12800 b/s without.

A frame is 256 data symbols and a probe of 31. The preamble names the mode, and its last 72 symbols
are sent again after every 72 frames. Each interleaver block is one tail-biting codeword.
"""

from dataclasses import dataclass

import numpy as np

from ...conventions import Array, ArrayLike
from .mode import END_WORD, GENERATORS, PUNCTURED, Coding, Envelope, Mode, Period
from .preamble import Preamble
from .qam import qam16, qam32, qam64
from .sequences import HALF_TURN, QPSK_PHASES, STANAG_8PSK_PHASES, psk, stanag_scrambler


def _phases(digits: str) -> Array:
    return np.array([int(digit) for digit in digits])


#: The start of the preamble, in eighths of a turn (table C-VIII).
_SYNC_PHASES = _phases(
    "1513613116377354366454022260757407571610522623"
    "6005142223406274337202644176206236743613746572"
    "0111440057747354165664634307134701433351114610"
    "6013141776300727202611127753360533107110304073"
)
#: A probe with the sign +: a Frank-Heimiller sequence of 16, continued to 31 symbols (C.5.2.2).
PROBE = psk(np.resize(_phases("0000024604040642"), 31))
PROBE.flags.writeable = False
#: (4, 13): a Barker code, turned as QPSK turns it for each value of two bits (table C-IX).
_BARKER_CODES = psk(np.add.outer(QPSK_PHASES, HALF_TURN * _phases("0101001100000")))
#: Table C-XI. Each field's higher bit is one of the rate's number, and its lower bit one of the
#: interleaver's, from the most significant in D0.
_SIGNALLING = (psk([2]), *((f"D{n}", _BARKER_CODES) for n in range(3)), psk([6]), -PROBE)
#: The 287 symbols before the body. A sender may put blocks for the receiver's AGC before them.
PREAMBLE = Preamble.joined(psk(_SYNC_PHASES), PROBE, *_SIGNALLING)
#: The 103 known symbols that end the preamble, and also every period of the body: the probe of the
#: period's last frame, and the 72 symbols that are put in after it.
REINSERTED_PREAMBLE = Preamble.joined(PROBE, *_SIGNALLING)

DATA_SYMBOLS = 256
FRAME_SYMBOLS = DATA_SYMBOLS + len(PROBE)
PERIOD_FRAMES = 72
_REINSERTED_SYMBOLS = len(REINSERTED_PREAMBLE) - len(PROBE)
#: The signs of a period's probes come in four sets of 18, with 1 for minus: these eight, the
#: numbers of the rate, the interleaver and the set in three bits each, and a plus (C.5.2.2).
_SET_START, _SETS, _NUMBER_BITS = (1, 1, 1, 1, 1, 1, 1, 0), 4, 3

#: The scrambler starts from 1 in every frame, and leaves the known symbols alone. For PSK it gives
#: 3 bits a symbol, which are a turn. For QAM it gives a label's worth, which is XORed (C.5.1.3).
_SCRAMBLER_SEED, _PSK_SCRAMBLER_WIDTH = 1, 3

#: For each rate, its bits per symbol (table C-II). Rates are numbered from 1 in this order.
_BITS_PER_SYMBOL = {3200: 2, 4800: 3, 6400: 4, 8000: 5, 9600: 6, 12800: 6}
_UNCODED_RATE = 12800
_PSK_PHASES = {2: QPSK_PHASES, 3: STANAG_8PSK_PHASES}
_QAM_POINTS = {4: qam16, 5: qam32, 6: qam64}
#: For each interleaver, its frames (table C-X). They are numbered from 1 in this order, and the
#: uncoded mode has the first one's number and length.
_FRAMES = {"US": 1, "VS": 3, "S": 9, "M": 18, "L": 36, "VL": 72}
#: Bit n of a punctured codeword is sent as bit n * increment, modulo its length. One increment for
#: each interleaver, in the order above (table C-XVI).
_INCREMENTS = {
    3200: (97, 229, 805, 1393, 3281, 6985),
    4800: (145, 361, 1045, 2089, 5137, 10273),
    6400: (189, 481, 1393, 3281, 6985, 11141),
    8000: (201, 601, 1741, 3481, 8561, 14441),
    9600: (229, 805, 2089, 5137, 10273, 17329),
}
#: Which of every six coded bits are sent, for a rate of 3/4 (C.5.3.2).
_PUNCTURING = np.array([1, 1, 1, 0, 0, 1])
#: The standard's encoder takes in a block's first six bits before it gives any output, and takes
#: them again at the end. So its codeword is that of ConvolutionalCode, begun this many bits later.
_CODEWORD_START = 12


def _bits_of(number: int) -> list[int]:
    return [number >> shift & 1 for shift in reversed(range(_NUMBER_BITS))]


@dataclass(frozen=True)
class Mode4539(Mode):
    """A 4539 mode. `interleave` is "US", "VS", "S", "M", "L" or "VL", from ultra short to very
    long, or "U" at 12800 b/s."""

    waveform = "4539"

    @property
    def _bits_per_symbol(self) -> int:
        return _BITS_PER_SYMBOL[self.bits_per_second]

    @property
    def _interleaver(self) -> int:
        """Its index in _FRAMES."""
        return 0 if self.interleave == "U" else list(_FRAMES).index(self.interleave)

    @property
    def _frames(self) -> int:
        return list(_FRAMES.values())[self._interleaver]

    @property
    def _channel_bits(self) -> int:
        """Those of one block."""
        return self._frames * DATA_SYMBOLS * self._bits_per_symbol

    @property
    def _numbers(self) -> tuple[list[int], list[int]]:
        """The bits of the rate's number and of the interleaver's."""
        rate = list(_BITS_PER_SYMBOL).index(self.bits_per_second)
        return _bits_of(rate + 1), _bits_of(self._interleaver + 1)

    @property
    def coding(self) -> Coding | None:
        return None if self.interleave == "U" else Coding(GENERATORS, self.unit_bits)

    @property
    def signature(self) -> tuple[int, ...]:
        """D0, D1 and D2."""
        return tuple(2 * high + low for high, low in zip(*self._numbers, strict=True))

    @property
    def envelope(self) -> Envelope:
        return Envelope(None, END_WORD)

    @property
    def frame_symbols(self) -> int:
        return FRAME_SYMBOLS

    @property
    def block_symbols(self) -> int:
        return self._frames * FRAME_SYMBOLS

    @property
    def unit_bits(self) -> int:
        if self.interleave == "U":
            return self._channel_bits
        coded_bits = self._channel_bits // int(_PUNCTURING.sum()) * len(_PUNCTURING)
        return coded_bits // len(GENERATORS)

    def body_symbols(self, units: int) -> int:
        """A body ends with a probe, even where a reinserted preamble would be next."""
        frames = units * self._frames
        return frames * FRAME_SYMBOLS + max(frames - 1, 0) // PERIOD_FRAMES * _REINSERTED_SYMBOLS

    def preamble(self) -> Array:
        return PREAMBLE.symbols(self.signature)

    def places(self, coded: ArrayLike) -> Array:
        coded = np.array(coded, np.int64, ndmin=2)
        if self.coding is None:
            return coded
        length = len(GENERATORS) * self.unit_bits
        group, within = np.divmod((coded - _CODEWORD_START) % length, len(_PUNCTURING))
        kept_so_far = np.cumsum(_PUNCTURING)
        kept = group * kept_so_far[-1] + kept_so_far[within] - 1
        increment = _INCREMENTS[self.bits_per_second][self._interleaver]
        place = coded // length * self._channel_bits + kept * increment % self._channel_bits
        return np.where(_PUNCTURING[within], place, PUNCTURED)

    def points(self) -> Array:
        bits = self._bits_per_symbol
        return psk(_PSK_PHASES[bits]) if bits in _PSK_PHASES else _QAM_POINTS[bits]()

    def probe_signs(self) -> Array:
        """(PERIOD_FRAMES,) of +1 and -1: each frame's probe is PROBE times its sign."""
        rate, interleaver = self._numbers
        sets = [[*_SET_START, *rate, *interleaver, *_bits_of(n + 1), 0] for n in range(_SETS)]
        return 1 - 2 * np.ravel(sets)

    def period(self) -> Period:
        shape = PERIOD_FRAMES, FRAME_SYMBOLS
        is_data, masks = np.zeros(shape, bool), np.zeros(shape, int)
        values = np.ones(shape, np.complex64)
        is_data[:, :DATA_SYMBOLS] = True
        values[:, DATA_SYMBOLS:] = np.outer(self.probe_signs(), PROBE)
        if self._bits_per_symbol in _PSK_PHASES:
            turns = stanag_scrambler(_SCRAMBLER_SEED, _PSK_SCRAMBLER_WIDTH, DATA_SYMBOLS)
            values[:, :DATA_SYMBOLS] = psk(turns)
        else:
            width = self._bits_per_symbol
            masks[:, :DATA_SYMBOLS] = stanag_scrambler(_SCRAMBLER_SEED, width, DATA_SYMBOLS)
        reinserted = REINSERTED_PREAMBLE.symbols(self.signature)[len(PROBE) :]
        return Period(
            np.pad(is_data.ravel(), (0, len(reinserted))),
            np.append(values, reinserted),
            np.pad(masks.ravel(), (0, len(reinserted))),
        )


MODES = (
    *(Mode4539(rate, interleave) for rate in _INCREMENTS for interleave in _FRAMES),
    Mode4539(_UNCODED_RATE, "U"),
)
