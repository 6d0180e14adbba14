"""The turbo loop on a transmission's samples, which come two a symbol and already in tune."""

from typing import NamedTuple

import numpy as np

from ...codes.base import Uncoded
from ...conventions import LLR_LIMIT, Array, ArrayLike
from ...equalizers.scrambled import ScrambledEqualizer
from ...link import Link
from ...modulation.constellation import Constellation
from ...receivers.layout import Layout
from ...receivers.loop import Schedule, turbo_loop
from ...training.base import Rule, attach_rule
from ...training.frame import Frame
from .decoder import WindowDecoder
from .mode import KNOWN, Mode

#: The paths may be spread over 7 ms, with the pulses' skirts on either side.
TAP_COUNT = 32
#: Audio noise fills about 3.3 of the 4.8 kHz that two samples a symbol span.
NOISE_FACTOR = 1.4
#: A window has at least this many symbols of its own, so that short blocks share the work of one
#: estimate. It looks so many symbols back, and to the end of the next frame.
_LEAST_SYMBOLS, _HISTORY = 1400, 320
#: Rounds of expectation propagation in each pass.
_SELF_ITERATIONS = 2
#: Without a code, a further pass gains only from a better estimate of the channel.
ITERATIONS, _UNCODED_ITERATIONS = 6, 2


class ScrambledFrame(Frame):
    """A window whose symbols were each turned by `rotation` before they were sent."""

    __slots__ = ("rotation",)
    rotation: Array

    def soft_symbols(self, llr: ArrayLike = None) -> tuple[Array, Array]:
        mean, variance = super().soft_symbols(llr)
        return mean * self.rotation, variance * np.abs(self.rotation) ** 2

    def beliefs(self) -> Array:
        # Decoded bits say nothing of those that an interleaver has yet to complete, so none is
        # hard.
        return self.feedback + self.llr if self.ok else self.feedback


def known_bits(mode: Mode, first: int, count: int, constellation: Constellation) -> Array:
    """(count, bits per symbol) LLRs of what is known of these symbols before they are heard."""
    plan = mode.plan(first, count)
    known = (plan.data == KNOWN) & ~plan.unsure
    if mode.spreading:  # the chips that all Walsh symbols share
        start, skipped = divmod(first, mode.frame_symbols)
        sets = mode.spreading(start, count // mode.frame_symbols + 2)
        known |= ~sets.any(1).ravel()[skipped : skipped + count]
    return np.repeat(known[:, None] * np.float32(-LLR_LIMIT), constellation.bits_per_symbol, 1)


def known_symbols(mode: Mode, first: int, count: int) -> Array:
    """Those symbols as they are sent, with 0 for each that is not known."""
    constellation = mode.constellation
    known = known_bits(mode, first, count, constellation)[:, 0] != 0
    return (known * mode.plan(first, count).rotation * constellation.points[0]).astype(np.complex64)


def equalizer_with(
    rule: Rule, constellation: Constellation, rounds: int, noise_factor: float
) -> ScrambledEqualizer:
    """An equalizer that this rule will tune."""
    equalizer = ScrambledEqualizer(constellation, rounds, noise_factor)
    attach_rule(rule, Link(Uncoded(1), constellation), equalizer)
    return equalizer


class Window(NamedTuple):
    """What one window gave."""

    #: Information bits that follow those of the window before, and whether each is in doubt.
    bits: Array
    doubts: Array
    passes: int
    frame: ScrambledFrame
    #: The first of the frame's symbols that no earlier window had as its own.
    new_from: int


class Demodulator:
    """Decodes from unit number `first_unit` on, with a `rule` for TAP_COUNT taps."""

    def __init__(
        self,
        mode: Mode,
        first_unit: int,
        rule: Rule,
        iterations: int = ITERATIONS,
        noise_factor: float = NOISE_FACTOR,
    ) -> None:
        most = iterations if mode.coding else min(iterations, _UNCODED_ITERATIONS)
        self._mode, self._schedule = mode, Schedule(most, extra_passes=most > 1)
        self._rule = rule
        self.equalizer = equalizer_with(rule, mode.constellation, _SELF_ITERATIONS, noise_factor)
        self._decoder = WindowDecoder(mode, first_unit)
        # A convolutional interleaver's window goes back over all that its newest bits complete.
        delay = self._decoder.delay_units
        self._hop = max(-(-_LEAST_SYMBOLS // mode.body_symbols(1)), (delay + 1) // 2)
        self._first_unit = first_unit
        self._end_unit = self._first_end = first_unit + self._hop + delay // 2

    @property
    def next_bit(self) -> int:
        return self._decoder.next_bit

    def _units(self) -> tuple[int, int]:
        return max(
            self._end_unit - self._hop - self._decoder.delay_units, self._first_unit
        ), self._end_unit

    def _start_of(self, unit: int) -> int:
        """Its first symbol. A body's length leaves out a preamble that may come before the next."""
        return self._mode.body_symbols(unit + 1) - self._mode.body_symbols(1)

    @property
    def own_symbols(self) -> range:
        first, end = self._units()
        return range(self._start_of(first), self._start_of(end))

    @property
    def new_from(self) -> int:
        """The first symbol of the next window that no window has had as its own."""
        is_first = self._end_unit == self._first_end
        return self._start_of(self._first_unit if is_first else self._end_unit - self._hop)

    @property
    def symbols(self) -> range:
        """Those whose samples the next window needs."""
        own = self.own_symbols
        return range(own.start - _HISTORY, own.stop + max(self._mode.frame_symbols, 96) + TAP_COUNT)

    def decode(self, samples: Array, last: bool) -> Window:
        """Takes the (symbols, 2) samples of the next window, which may be the `last`."""
        mode, decoder, span, own = self._mode, self._decoder, self.symbols, self.own_symbols
        plan, constellation = mode.plan(span.start, len(span)), mode.constellation
        decoder.prepare(*self._units(), last)
        width, start, end = (
            constellation.bits_per_symbol,
            own.start - span.start,
            own.stop - span.start,
        )
        known, signs = (
            known_bits(mode, span.start, len(span), constellation),
            1 - np.float32(2) * plan.flips,
        )
        (data,) = np.nonzero(plan.data != KNOWN)
        earlier = decoder.earlier_feedback(plan.data[data, None] * width + np.arange(width))
        known[data] = np.where(known[data], known[data], earlier * signs[data])
        data = data[(data >= start) & (data < end)]
        places = (data[:, None] * width + np.arange(width)).ravel()
        layout = Layout(places, known.ravel(), signs=signs[data].ravel().astype(np.float32))
        frame = ScrambledFrame(samples, start, end, span.start, layout.known, constellation)
        frame.rotation = self.equalizer.rotation = plan.rotation
        (result,) = turbo_loop(frame, layout, self.equalizer, decoder, self._rule, self._schedule)
        decoder.finish()
        new_from = self.new_from - span.start
        self._end_unit += self._hop
        return Window(result.bits, decoder.doubts, result.number, frame, new_from)

    def equalized(self, window: Window) -> Array:
        """The data symbols of the last window, descrambled, for a constellation display."""
        frame = window.frame
        mean = self._mode.constellation.soft_symbols(frame.feedback + frame.llr)[0]
        symbols = self.equalizer.equalized_symbols(frame.samples, mean)
        assert symbols is not None
        shown = (self._mode.plan(frame.position, len(mean)).data != KNOWN) & (
            frame.samples[:, 0] != 0
        )
        new = slice(window.new_from, frame.end)
        return symbols[new][shown[new]]
