"""Packets to pulse-shaped bursts."""

import numpy as np

from ... import checks
from ...conventions import Array, kernels
from ...link import Link
from ...waveforms.pulses import root_raised_cosine
from .format import MAX_PAYLOAD, PULSE_SPAN, ROLL_OFF, VERSION, BurstFormat, Header, known_payload


class BurstTransmitter:
    """Each burst ends in `padding` symbols of silence, which push it out of a radio's buffers.

    No sample's magnitude can exceed `peak`, whatever the data. Without a `link` it uses QPSK with
    a rate-1/2 5G code.
    """

    def __init__(
        self,
        link: Link | None = None,
        samples_per_symbol: int = 4,
        padding: int = 256,
        peak: float = 0.95,
    ) -> None:
        self._format = BurstFormat(link)
        self.link = self._format.link
        self.samples_per_symbol = rate = checks.integer(
            "samples_per_symbol", samples_per_symbol, 2, 256
        )
        self._padding = checks.integer("padding", padding, 0, 1 << 20)
        #: The next burst's sequence number.
        self.sequence = 0
        phases = root_raised_cosine(
            np.arange(-PULSE_SPAN, PULSE_SPAN) + np.arange(rate)[:, None] / rate, ROLL_OFF
        )
        largest = (
            max(np.abs(self.link.constellation.points).max() * self._format.scale, 1)
            * np.abs(phases).sum(1).max()
        )
        self._phases = phases * checks.number("peak", peak, 1e-6, 1) / largest

    def burst(self, payload: bytes) -> Array:
        """The complex64 samples for up to 8,192 bytes."""
        return self._burst(bytes(payload), False)

    def test_burst(self, length: int = 1500) -> Array:
        """A burst whose payload a receiver knows from its header, so that it can count errors."""
        return self._burst(
            known_payload(self.sequence, checks.integer("length", length, 0, MAX_PAYLOAD)), True
        )

    def _burst(self, payload: bytes, is_test: bool) -> Array:
        if len(payload) > MAX_PAYLOAD:
            raise ValueError(f"a burst carries at most {MAX_PAYLOAD:,} bytes, not {len(payload):,}")
        header = Header(VERSION, is_test, self._format.mode, len(payload), self.sequence)
        self.sequence = (self.sequence + 1) % (1 << 16)
        symbols = self._format.symbols(header, self._format.frame_bits(header, payload))
        symbols = np.pad(symbols, (0, 2 * PULSE_SPAN + self._padding))
        return np.column_stack(
            [kernels.StaticChannel(taps).apply(symbols) for taps in self._phases]
        ).ravel()
