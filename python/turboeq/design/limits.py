"""The information rate of a channel with intersymbol interference."""

import math
from typing import Any

import numpy as np
import scipy.optimize

from .. import checks
from ..channels.base import Noise
from ..channels.linear import StaticChannel, Taps
from ..conventions import esn0_from_ebn0, kernels, noise_var_at
from ..equalizers.known_channel import MapEqualizer, ShorteningEqualizer
from ..equalizers.t_detector import TrellisTooLargeError
from ..modulation.constellation import Constellation


def information_rate(
    taps: Taps,
    constellation: Any,
    esn0_db: float,
    *,
    memory: int | None = None,
    symbols: int | None = None,
    seed: int = 0,
) -> float:
    """Bits a symbol that independent, equally likely symbols carry through these taps.

    It is Arnold and Loeliger's estimate from one long simulated frame; by default that has up to a
    million symbols, for an error near 0.001 bit. Es is the received energy. Where the trellis is
    too large, `memory` gives what a shortening detector of that memory achieves: a lower bound.

    >>> round(information_rate([1.0], "bpsk", esn0_db=-2.82), 2)
    0.5
    """
    channel, points = StaticChannel(taps), Constellation(constellation)
    # Beyond 60 dB nothing changes, and rounding would.
    noise_var = noise_var_at(
        min(checks.number("esn0_db", esn0_db, -100), 60), channel.power_gain * points.energy
    )
    try:
        detector = (
            MapEqualizer(channel.taps, points, noise_var)
            if memory is None
            else ShorteningEqualizer(channel.taps, points, noise_var, memory)
        )
    except TrellisTooLargeError as error:
        raise ValueError(
            f"{len(channel.taps)} taps with {points.size} points need too large a trellis. With a "
            f"small memory (--memory for turboeq limit), the rate is that of a shortening detector"
        ) from error
    width, weights = points.bits_per_symbol, detector.weights
    usual = min(max((1 << 27) // weights.shape[1], 10_000), 1_000_000)
    count = checks.integer("symbols", usual if symbols is None else symbols, 100, 1 << 26)
    lead = len(channel.taps) + len(detector.filter) + detector.memory
    bits = kernels.random_bits((lead + count) * width, checks.seed(seed))
    samples = Noise(noise_var, seed + 1).apply(channel.apply(points.map(bits)))
    z = StaticChannel(detector.filter).apply(samples)[lead:]

    labels = bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])
    edges = sum(
        labels[lead - detector.delay - age :][:count] << width * age
        for age in range(detector.memory + 1)
    )
    sent = weights[:, edges].astype(float)
    own = np.sum(sent[0] * z.real + sent[1] * z.imag + sent[2])
    engine = kernels.Siso(kernels.Trellis.of_symbols(width, detector.memory))
    total = engine.log_total(z, weights)
    return float(np.clip(width + (own - total) / count / math.log(2), 0, width))


def ebn0_limit(taps: Taps, constellation: Any, rate: float, *, memory: int | None = None) -> float:
    """The least Eb/N0 in dB at which a code of this rate can work, by information_rate()."""
    target = checks.number("rate", rate, 0.01, 0.99) * Constellation(constellation).bits_per_symbol

    def excess(ebn0_db: float) -> float:
        return (
            information_rate(taps, constellation, esn0_from_ebn0(ebn0_db, target), memory=memory)
            - target
        )

    high = next((db for db in (5, 12, 25, 50) if excess(db) > 0), None)
    if high is None:
        raise ValueError(f"rate {rate} is out of reach at any Eb/N0")
    return float(scipy.optimize.brentq(excess, -4, high, xtol=0.002))
