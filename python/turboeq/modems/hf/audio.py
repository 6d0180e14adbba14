"""Symbols as audio: root-raised-cosine pulses on the 1800 Hz carrier, at any sample rate."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ...conventions import Array, kernels
from ...waveforms.pulses import root_raised_cosine
from .mode import CARRIER, SYMBOL_RATE

#: Other modems' pulses have roll-offs from 0.1 to about 0.4. This one is among them, and keeps the
#: signal within 360 to 3240 Hz.
ROLL_OFF = 0.2
#: The symbols on each side of a pulse's peak. So symbol k peaks (k + PULSE_SPAN) / SYMBOL_RATE
#: seconds into the audio.
PULSE_SPAN = 16
#: The outer symbols on each side over which the pulse fades to 0, so that it starts with no step.
_TAPER = 4
#: The most instants per symbol at which the pulse is tabulated. The usual sample rates need fewer
#: and are exact. For the others the rounding error is more than 70 dB down.
_MOST_PHASES = 4096
#: No symbols within the unit circle take the audio beyond this.
PEAK = 0.95


def _pulse_bank(phases: int) -> Array:
    """(phases + 1, 2 PULSE_SPAN) weights of the symbols around an instant, for kernels.Sampler."""
    times = np.arange(1 - PULSE_SPAN, PULSE_SPAN + 1) - np.arange(phases + 1)[:, None] / phases
    fade = np.sin(np.pi / 2 * np.minimum((PULSE_SPAN - np.abs(times)) / _TAPER, 1)) ** 2
    bank = root_raised_cosine(times, ROLL_OFF) * fade
    return bank * PEAK / np.abs(bank).sum(axis=1).max()


def modulate(pieces: Iterable[Array], sample_rate: int) -> Iterator[Array]:
    """Yields 1-D float32 audio for 1-D pieces of symbols, from the first pulse's start to the last
    one's end. The carrier's phase is 0 at the first sample."""
    phases = min(sample_rate // math.gcd(sample_rate, SYMBOL_RATE), _MOST_PHASES)
    sampler = kernels.Sampler(_pulse_bank(phases), phases)
    #: The symbols that later samples still need, and the counts of all symbols and samples so far.
    held, symbols, samples = np.zeros(0, np.complex64), 0, 0

    def samples_before(symbol_time: int) -> int:
        return -(-symbol_time * sample_rate // SYMBOL_RATE)

    def audio(end: int) -> Array:
        # Whole numbers keep the time and the phase exact, however long the transmission.
        first_held = symbols - len(held) + PULSE_SPAN
        time = (samples * SYMBOL_RATE - first_held * sample_rate) / sample_rate
        phase = samples * CARRIER % sample_rate / sample_rate
        step, frequency = SYMBOL_RATE / sample_rate, CARRIER / sample_rate
        signal = sampler.sample(held, time, step, end - samples, 0j, -phase, -frequency, False)
        return np.ascontiguousarray(signal.real)

    for piece in pieces:
        held = np.concatenate([held[-2 * PULSE_SPAN :], piece], dtype=np.complex64)
        symbols += len(piece)
        yield audio(samples_before(symbols))
        samples = samples_before(symbols)
    yield audio(samples_before(symbols - 1 + 2 * PULSE_SPAN))
