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

#: A higher Es/N0 is taken as this. The rate no longer changes there, but rounding would change it.
_MOST_ESN0_DB = 60
#: The default frame has this many trellis edges in all, which bounds the time that it takes.
_EDGE_BUDGET = 1 << 27
#: Its length stays within these: enough for a usable estimate, and for an error near 0.001 bit.
_LEAST_SYMBOLS, _MOST_SYMBOLS = 10_000, 1_000_000
#: The limit is searched between an Eb/N0 safely below Shannon's -1.59 dB and the first of these
#: upper ends that is high enough.
_LOW_END_DB, _HIGH_ENDS_DB = -4, (5, 12, 25, 50)
#: The search stops at this width, which is finer than the simulated rate can tell.
_TOLERANCE_DB = 0.002


def information_rate(
    taps: Taps,
    constellation: Any,
    esn0_db: float,
    *,
    memory: int | None = None,
    symbols: int | None = None,
    seed: int = 0,
) -> float:
    """Returns the bits per symbol that independent, equally likely symbols carry through a channel.

    It is Arnold and Loeliger's estimate from one long simulated frame.

    Args:
        taps: The channel: 1-D complex taps, one per symbol, a textbook channel's name, or a file.
        constellation: A Constellation, or a name, GNU Radio object or array of points that makes
            one.
        esn0_db: Es/N0 in dB, where Es is the received energy per symbol.
        memory: None for the optimal detector. Where its trellis is too large, the memory in symbols
            of a channel-shortening detector, whose rate is a lower bound.
        symbols: The frame's length. The default is a million, for an error near 0.001 bit, and
            fewer for a large trellis.
        seed: Chooses the symbols and the noise.

    >>> round(information_rate([1.0], "bpsk", esn0_db=-2.82), 2)
    0.5
    """
    channel, points = StaticChannel(taps), Constellation(constellation)
    noise_var = noise_var_at(
        min(checks.number("esn0_db", esn0_db, -100), _MOST_ESN0_DB),
        channel.power_gain * points.energy,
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
    usual = min(max(_EDGE_BUDGET // weights.shape[1], _LEAST_SYMBOLS), _MOST_SYMBOLS)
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
    """Returns the least Eb/N0 in dB at which a code can work on a channel, by information_rate().

    Args:
        taps: The channel: 1-D complex taps, one per symbol, a textbook channel's name, or a file.
        constellation: A Constellation, or a name, GNU Radio object or array of points that makes
            one.
        rate: The code rate k / n, from 0.01 to 0.99.
        memory: None for the optimal detector. Where its trellis is too large, the memory in symbols
            of a channel-shortening detector, whose limit is an upper bound.
    """
    target = checks.number("rate", rate, 0.01, 0.99) * Constellation(constellation).bits_per_symbol

    def excess(ebn0_db: float) -> float:
        return (
            information_rate(taps, constellation, esn0_from_ebn0(ebn0_db, target), memory=memory)
            - target
        )

    high = next((db for db in _HIGH_ENDS_DB if excess(db) > 0), None)
    if high is None:
        raise ValueError(f"rate {rate} is out of reach at any Eb/N0")
    return float(scipy.optimize.brentq(excess, _LOW_END_DB, high, xtol=_TOLERANCE_DB))
