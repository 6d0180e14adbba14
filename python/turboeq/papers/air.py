"""What happens to a signal between two radios. It uses NumPy and SciPy alone, so that it tests the
receivers against code that is not their own."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ..conventions import Array


@dataclass(frozen=True)
class Heard:
    samples: Array
    #: The truth: where sample 0 of the burst arrived by the first path, the frequency offset in
    #: cycles a symbol, and how many samples arrived for each one sent.
    start: float
    frequency: float
    stretch: float


def through_the_air(
    sent: Array, esn0_db: float, rng: np.random.Generator, samples_per_symbol: int = 4
) -> Heard:
    """An unknown start; four echoes over 6 symbols, two of them equal and the strongest, whose
    phases drift by 1e-5 cycles a symbol; up to 2% of carrier offset and 50 ppm of clock offset;
    noise; a DC offset 20 dB down; 8-bit samples; and a gain within 40 dB either way."""
    rate = samples_per_symbol
    start = rng.uniform(100, 600) * rate
    frequency = rng.uniform(-0.02, 0.02)
    stretch = 1 + rng.uniform(-50e-6, 50e-6)
    times = np.arange(int(start + len(sent) * stretch) + 100 * rate)
    spline = scipy.ndimage.spline_filter1d(sent, output=complex)
    delays = np.array([0, *rng.uniform(0, 6, 2), 6]) * rate
    sizes = rng.permutation([1, 1, *10 ** (rng.uniform(-10, -3, 2) / 20)])
    clean = np.zeros(len(times), complex)
    for delay, size in zip(delays, sizes, strict=True):
        echo = scipy.ndimage.map_coordinates(
            spline, [(times - start - delay) / stretch], prefilter=False
        )
        cycles = rng.uniform() + (frequency + rng.choice([-1e-5, 1e-5])) * times / rate
        clean += size * echo * np.exp(2j * np.pi * cycles)
    clean /= np.sqrt(np.sum(np.abs(clean) ** 2) / np.count_nonzero(sent))
    noise_var = rate / 10 ** (esn0_db / 10)
    heard = (
        clean
        + rng.normal(0, np.sqrt(noise_var / 2), 2 * len(times)).view(complex)
        + 0.1 * np.exp(2j * np.pi * rng.uniform())
    )
    steps = np.clip(
        np.round(heard.view(float) * rng.uniform(12, 40) / np.sqrt(1 + noise_var)), -128, 127
    )
    samples = (steps.view(complex) / 128 * 10 ** (rng.uniform(-40, 40) / 20)).astype(np.complex64)
    return Heard(samples, start, frequency, stretch)


def with_an_echo(
    sent: Array,
    esn0_db: float,
    rng: np.random.Generator,
    samples_per_symbol: int = 4,
    frequency: float = 0.01,
    clock: float = 100e-6,
    delay: int = 2,
) -> Array:
    """An equal echo `delay` symbols late and of any phase, a carrier `frequency` cycles a symbol
    off, more samples by the share `clock`, noise, and a gain within 40 dB either way."""
    late = np.pad(sent, (delay * samples_per_symbol, 0))[: len(sent)]
    clean = sent + late * np.exp(2j * np.pi * rng.uniform())
    if clock:
        instants = np.arange(int(len(sent) * (1 + clock))) / (1 + clock)
        clean = scipy.ndimage.map_coordinates(clean, [instants], order=5)
    cycles = rng.uniform() + frequency * np.arange(len(clean)) / samples_per_symbol
    clean *= np.exp(2j * np.pi * cycles) / np.sqrt(np.mean(np.abs(clean) ** 2))
    noise_var = samples_per_symbol / 10 ** (esn0_db / 10)
    heard = clean + rng.normal(0, np.sqrt(noise_var / 2), 2 * len(clean)).view(complex)
    return (heard * 10 ** (rng.uniform(-40, 40) / 20)).astype(np.complex64)
