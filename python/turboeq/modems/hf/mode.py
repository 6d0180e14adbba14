"""What describes a mode of any serial-tone waveform.

A transmission is a preamble and then a body, in which data symbols alternate with known ones.
Everything is numbered from 0 at the start of the body, and can be looked up in any order:

    information bits --code--> coded bits --places()--> channel bits --> data symbols
    data symbols and known symbols --plan()--> body symbols

Channel bit `n` is bit `n % bits_per_symbol` of the label of data symbol `n // bits_per_symbol`,
counted from the most significant. A mode that has `spreading` is the one exception.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...conventions import Array, ArrayLike
from ...modulation.constellation import Constellation

#: Symbols a second, and the audio carrier in Hz, in all three standards.
SYMBOL_RATE = 2400
CARRIER = 1800
#: The rate-1/2 code of all three, in sending order (110B figure 4; 4285 figure E-1).
GENERATORS = (0o133, 0o171)
#: The end of a message in all three (110B 5.3.2.3.1 and C.5.4.3; 4285 annex E).
END_WORD = 0x4B65A5B2
#: The length of a start or end word. Its most significant bit goes first.
WORD_BITS = 32
#: In SymbolPlan.data, a known symbol. In Mode.places(), a punctured bit.
KNOWN = PUNCTURED = -1


@dataclass(frozen=True)
class Coding:
    """A feed-forward convolutional code, before any puncturing or repetition."""

    #: In textbook octal and in sending order, as ConvolutionalCode takes them.
    generators: tuple[int, ...] = GENERATORS
    #: The information bits of each tail-biting block, or 0 if the code runs on from state 0.
    tail_biting_bits: int = 0


@dataclass(frozen=True)
class Envelope:
    """The information bits around a message."""

    start_word: int | None = None
    end_word: int | None = None
    #: Zeros after the end word. More zeros follow them, up to a multiple of Mode.unit_bits.
    flush_bits: int = 0


@dataclass(frozen=True, eq=False)
class SymbolPlan:
    """What is known of `count` consecutive symbols before their data is.

    The symbol sent is rotation * constellation.points[label ^ flips]. A known symbol has the label
    0 and no flips.
    """

    #: (count,) int64: the symbol's number among the data symbols, or KNOWN.
    data: Array
    #: (count,) complex64.
    rotation: Array
    #: (count, bits_per_symbol) uint8: the label's bits that a scrambler inverts.
    flips: Array
    #: (count,) bool: known symbols on which senders differ.
    unsure: Array


@dataclass(frozen=True, eq=False)
class Period:
    """The stretch of the body after which its known symbols and its scrambling repeat."""

    #: (length,) bool.
    is_data: Array
    #: (length,) complex64: a known symbol's value, or the scrambler's turn of a data symbol.
    values: Array
    #: (length,) numbers that are XORed onto the labels, or one for all.
    masks: ArrayLike = 0
    #: (length,) flags as in SymbolPlan, or one for all.
    unsure: ArrayLike = False


@dataclass(frozen=True)
class Mode(ABC):
    """One data rate and interleaver of a waveform. It holds no state."""

    #: "110a", "4285" or "4539".
    waveform: ClassVar[str]

    bits_per_second: int
    #: The letters that end the name: the interleaver's, or "U" for no code and no interleaver.
    interleave: str

    @property
    def name(self) -> str:
        """Such as "2400L"."""
        return f"{self.bits_per_second}{self.interleave}"

    @property
    def constellation(self) -> Constellation:
        """The data symbols before scrambling. Its peak is 1, like that of the known symbols, so
        QAM has less than unit energy."""
        return _tables(self).constellation

    @property
    def coding(self) -> Coding | None:
        """The code, or None if there is none."""
        return None if self.interleave == "U" else Coding()

    @property
    def signature(self) -> tuple[int, ...]:
        """The values of the preamble's fields that name this mode."""
        return ()

    @property
    def spreading(self) -> Callable[[int, int], Array] | None:
        """None, unless each two channel bits choose a Walsh symbol, whose chips are the data
        symbols. Then spreading(first, count) gives the (count, 4, chips) uint8 labels of the chips
        of `count` Walsh symbols, for each value of their two bits, the first bit the higher."""
        return None

    @property
    @abstractmethod
    def envelope(self) -> Envelope:
        """How a message starts and ends."""

    @property
    @abstractmethod
    def frame_symbols(self) -> int:
        """The symbols of one frame, the known ones included."""

    @property
    @abstractmethod
    def block_symbols(self) -> int:
        """The symbols that the interleaver spans, the known ones included, or a frame's if there
        is no interleaver. Preambles within the body are not counted."""

    @property
    @abstractmethod
    def unit_bits(self) -> int:
        """The fewest information bits that fill whole frames, and whole blocks of a block
        interleaver. A transmission is a whole number of these units."""

    @abstractmethod
    def body_symbols(self, units: int) -> int:
        """The length of a body of this many units. Later units do not change these symbols."""

    @abstractmethod
    def preamble(self) -> Array:
        """The 1-D complex64 symbols before body symbol 0."""

    @abstractmethod
    def places(self, coded: ArrayLike) -> Array:
        """The channel bits that carry these bits: interleaving, puncturing and repetition.

        Args:
            coded: (n,) bit numbers, from 0 up, in the output of ConvolutionalCode without
                puncturing. In a mode with no code they number the information bits.

        Returns:
            (repeats, n) int64 numbers of channel bits, or PUNCTURED. A channel bit that carries no
            coded bit is 0.
        """

    @abstractmethod
    def points(self) -> Array:
        """For subclasses: the points of `constellation`, by label."""

    @abstractmethod
    def period(self) -> Period:
        """For subclasses: the first period of the body, from which plan() follows."""

    @property
    def period_symbols(self) -> int:
        """The body symbols after which plan() repeats, apart from its count of data symbols."""
        return len(_tables(self).period.data)

    def plan(self, first: int, count: int) -> SymbolPlan:
        """The plan of `count` body symbols from number `first` on.

        Numbers below 0 are the preamble's known symbols, and before those the rotation is 0.
        """
        tables = _tables(self)
        numbers = np.arange(first, first + count, dtype=np.int64)
        periods, within = np.divmod(numbers, len(tables.period.data))
        data = tables.period.data[within]
        plan = SymbolPlan(
            np.where(data == KNOWN, KNOWN, data + periods * len(tables.data_at)),
            tables.period.rotation[within],
            tables.period.flips.take(within, axis=0),
            tables.period.unsure[within],
        )
        if first < 0:
            early = slice(0, -first)
            plan.data[early], plan.flips[early], plan.unsure[early] = KNOWN, 0, False
            plan.rotation[early] = tables.lead_in[np.maximum(numbers[early], -len(tables.lead_in))]
        return plan

    def positions(self, data: ArrayLike) -> Array:
        """The body symbol at which each of these data symbols is sent, in the same shape."""
        tables = _tables(self)
        periods, within = np.divmod(np.asarray(data, np.int64), len(tables.data_at))
        return periods * len(tables.period.data) + tables.data_at[within]


def repeated_in_pairs(coded: ArrayLike, repeats: int) -> Array:
    """(repeats, n) positions of (n,) coded bits, once each pair of them is sent `repeats` times.

    >>> repeated_in_pairs([0, 1, 2, 3], 2).tolist()
    [[0, 1, 4, 5], [2, 3, 6, 7]]
    """
    pair, output = np.divmod(np.asarray(coded, np.int64), 2)
    return 2 * (pair * repeats + np.arange(repeats)[:, None]) + output


@dataclass(frozen=True, eq=False)
class _Tables:
    """What is worked out once for each mode."""

    constellation: Constellation
    period: SymbolPlan
    #: Where the data symbols lie in a period.
    data_at: Array
    #: The rotations of one silent symbol and the preamble.
    lead_in: Array


@functools.cache
def _tables(mode: Mode) -> _Tables:
    constellation, period = Constellation(mode.points()), mode.period()
    label_zero = constellation.points[0]
    masks = np.where(period.is_data, period.masks, 0)
    plan = SymbolPlan(
        np.where(period.is_data, np.cumsum(period.is_data, dtype=np.int64) - 1, KNOWN),
        np.where(period.is_data, period.values, period.values / label_zero).astype(np.complex64),
        (masks[:, None] >> np.arange(constellation.bits_per_symbol)[::-1] & 1).astype(np.uint8),
        ~period.is_data & period.unsure,
    )
    lead_in = np.append(0, mode.preamble() / label_zero).astype(np.complex64)
    return _Tables(constellation, plan, np.flatnonzero(period.is_data), lead_in)
