"""A mode's code, interleaver and repetition, as the turbo loop's decoder of one window."""

import numpy as np

from ...codes.base import Code, Decoded, FrameResult
from ...codes.convolutional import ConvolutionalCode
from ...conventions import LLR_LIMIT, Array, ArrayLike
from .mode import PUNCTURED, Mode
from .walsh import chip_llrs, walsh_llrs

#: A code that runs on is judged in pieces of this many bits. The decoder looks one piece past the
#: bits that it gives out, which is 12 constraint lengths.
PIECE = 84
#: A piece is in doubt if more wrong coded bits than this are expected in it.
_DOUBTFUL = 0.3
#: Another turbo pass is not worth its time below this many expected wrong coded bits per bit.
_SETTLED = 2e-7
#: Channel bits that are kept before the oldest that is decoded, for the next window's history.
_LOOK_BACK = 4096


class _Tape:
    """LLRs by bit number, 0 wherever none was written. Early ones can be dropped."""

    def __init__(self, first: int) -> None:
        self._first, self._values = first, np.zeros(0, np.float32)

    def write(self, first: int, values: Array) -> None:
        end = first - self._first + len(values)
        self._values = np.pad(self._values, (0, max(end - len(self._values), 0)))
        self._values[first - self._first : end] = values

    def read(self, numbers: Array) -> Array:
        return np.pad(self._values, 1).take(numbers - self._first + 1, mode="clip")

    def drop(self, before: int) -> None:
        count = max(before - self._first, 0)
        self._first, self._values = self._first + count, self._values[count:]


class WindowDecoder(Code):
    """Decodes a transmission window by window, from unit number `first_unit` on.

    Its input and its extrinsic LLRs are the bits of a window's data symbols, in sending order. It
    keeps them, since a code that runs on, and a convolutional interleaver, reach into other
    windows.
    """

    def __init__(self, mode: Mode, first_unit: int) -> None:
        self._mode, coding = mode, mode.coding
        self._piece = coding.tail_biting_bits if coding and coding.tail_biting_bits else PIECE
        self._runs_on = bool(coding and not coding.tail_biting_bits)
        self._code = coding and ConvolutionalCode(
            self._piece,
            coding.generators,
            termination="continuous" if self._runs_on else "tail_biting",
        )
        self._outputs = len(coding.generators) if coding else 1
        #: Of a data symbol, or in a mode with spreading of a chip; and channel bits in a unit.
        self._width = mode.constellation.bits_per_symbol
        data = np.count_nonzero(mode.plan(0, mode.body_symbols(1)).data >= 0)
        self._chips = mode.frame_symbols // 2 if mode.spreading else 1
        self._unit = int(data) * self._width // self._chips
        self._heard = _Tape(first_unit * self._unit)
        self._feedback = _Tape(first_unit * self._unit * self._chips)
        #: The first information bit that has not been given out.
        self.next_bit = self._first_bit = first_unit * mode.unit_bits
        #: Units after its own in which the interleaver may send a bit.
        own = mode.places(np.arange(self._outputs * mode.unit_bits))
        self.delay_units = int(own.max()) // self._unit

    def earlier_feedback(self, bits: Array) -> Array:
        """The latest extrinsic LLRs of these bits of data symbols."""
        return self._feedback.read(bits)

    def prepare(self, first_unit: int, end_unit: int, last: bool) -> None:
        """The next frames are the bits of these units. If they are the `last`, all bits are due."""
        mode, piece = self._mode, self._piece
        self._channel = range(first_unit * self._unit, end_unit * self._unit)
        whole = (end_unit - self.delay_units) * mode.unit_bits - PIECE * self._runs_on
        self.k = max((end_unit * mode.unit_bits if last else whole) - self.next_bit, 0)
        self.n = len(self._channel) * self._chips
        self._prior = np.zeros(len(self._channel), np.float32)
        # All bits that meet this window are decoded, in whole pieces.
        touched = (first_unit - self.delay_units) * mode.unit_bits
        before = -(-max(self.next_bit - touched, 0) // piece) + 1 if self._runs_on else 0
        self._start = self.next_bit - before * piece
        pieces = -(-(end_unit * mode.unit_bits - self._start) // piece)
        coded = self._outputs * self._start + np.arange(self._outputs * pieces * piece)
        exists = coded >= self._outputs * self._first_bit
        self._places = np.where(exists, mode.places(np.maximum(coded, 0)), PUNCTURED)
        self._inside = (self._places >= self._channel.start) & (self._places < self._channel.stop)
        self._own = self._places[self._inside] - self._channel.start
        oldest = (self._start // mode.unit_bits - 1) * self._unit - _LOOK_BACK
        self._heard.drop(oldest)
        self._feedback.drop(oldest * self._chips)

    def decode_frame(
        self, llr: Array, iterations: int = 0, state: Array | None = None
    ) -> FrameResult:
        spreading, channel = self._mode.spreading, self._channel
        sets = spreading(channel.start // 2, len(channel) // 2) if spreading else None
        own = llr if sets is None else walsh_llrs(sets, llr, self._prior)
        self._heard.write(channel.start, own)
        repeats = self._heard.read(self._places)
        total = repeats.sum(0)
        bits = total > 0
        if self._code:
            out = self._code.decode(total.reshape(-1, self._code.n))
            bits, total, fits = out.bits.ravel(), total + out.extrinsic.ravel(), out.ok
        extrinsic = np.zeros(len(channel), np.float32)
        extrinsic[self._own] = (total - repeats)[self._inside]
        self._prior = extrinsic = np.clip(extrinsic, -LLR_LIMIT, LLR_LIMIT)
        if sets is not None:
            extrinsic = chip_llrs(sets, llr, extrinsic)
        self._feedback.write(channel.start * self._chips, extrinsic)

        due = slice(self.next_bit - self._start, self.next_bit - self._start + self.k)
        wrong = np.exp(-np.minimum(np.abs(total), 2 * LLR_LIMIT)).reshape(-1, self._outputs).mean(1)
        pieces = wrong.reshape(-1, self._piece).sum(1) * self._outputs > _DOUBTFUL
        self.doubts = np.repeat(pieces | ~fits if self._code else pieces, self._piece)[due]
        self._expected = float(wrong[due].sum())
        return bits[due].astype(np.uint8), extrinsic, not self.doubts.any(), 1

    def is_settled(self, bits: Array, before: Array | None, llr: Array, extrinsic: Array) -> bool:
        same = before is not None and np.array_equal(bits, before)
        return same or self._expected <= _SETTLED * len(bits)

    def finish(self) -> None:
        """The last bits returned have been given out."""
        self.next_bit += self.k

    def encode(self, bits: ArrayLike) -> Array:
        raise TypeError("a window's bits depend on other windows: use an HfTransmitter")

    def decode(self, llr: ArrayLike) -> Decoded:
        bits, extrinsic, ok, _ = self.decode_frame(np.asarray(llr, np.float32))
        return Decoded(bits, extrinsic, np.array(ok))
