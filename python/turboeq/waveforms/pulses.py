"""Pulse shapes."""

import numpy as np
import scipy.linalg
import scipy.optimize

from ..conventions import Array

#: The root-raised-cosine formula is 0 / 0 where |4 roll_off t| is 1. Times that come this near are
#: stretched by the larger share, which takes them clear of it.
_NEAR_SINGULARITY, _STRETCH = 1e-6, 1e-5

#: Transmitters and receivers cut a pulse off this many symbols from its middle.
PULSE_SPAN = 6
#: The excess bandwidth of most radios, and of GNU Radio's Constellation Modulator.
ROLL_OFF = 0.35


def root_raised_cosine(times: Array, roll_off: float) -> Array:
    """The pulse of unit energy at these times, in symbols."""
    t = np.where(
        np.abs(np.abs(4 * roll_off * times) - 1) < _NEAR_SINGULARITY, times * (1 + _STRETCH), times
    )
    top = (1 - roll_off) * np.sinc((1 - roll_off) * t) + 4 * roll_off / np.pi * np.cos(
        np.pi * (1 + roll_off) * t
    )
    return top / (1 - (4 * roll_off * t) ** 2)


def raised_cosine(times: Array, roll_off: float) -> Array:
    """The root-raised cosine behind its matched filter, with a peak of 1. Times are in symbols."""
    t = np.where(np.abs(np.abs(2 * roll_off * times) - 1) < 1e-6, times * (1 + 1e-5), times)
    return np.sinc(t) * np.cos(np.pi * roll_off * t) / (1 - (2 * roll_off * t) ** 2)


def _obe_with(slope: float, length: int, hop: int) -> Array:
    overlap = length - hop
    edge = np.cos(np.pi / 4 - slope / 2 + slope * (2 * np.arange(overlap) + 1) / (2 * overlap or 1))
    return np.concatenate([edge, np.ones(hop - overlap), edge[::-1]]) / np.sqrt(hop)


def out_of_band_energy_pulse(length: int, hop: int, slope: float | None = None) -> Array:
    """Cosine edges, by default those that leave the least energy beyond 1 / (2 hop)."""
    if slope is not None:
        return _obe_with(slope, length, hop)
    band = np.sinc(np.arange(length) / hop) / hop

    def inside(slope: float) -> float:
        pulse = _obe_with(slope, length, hop)
        return pulse @ scipy.linalg.matmul_toeplitz(band, pulse)

    found = scipy.optimize.minimize_scalar(
        lambda slope: -inside(slope), bounds=(-np.pi / 2, 0), method="bounded"
    )
    return _obe_with(found.x, length, hop)
