"""How fast a channel's gains move: a ladder of Doppler bandwidths, and the prior of each rung.

A gain is a cubic spline. Rung n has a knot every 2^(n/2) symbols, and the knots are a Gaussian
process whose spectrum fills half of their band. So the rung's Doppler is a quarter of a cycle per
knot, and one description of the knots serves all rungs.
"""

import functools
import math

import numpy as np

from ..conventions import Array, kernels

CYCLES_PER_KNOT = 0.25
#: A knot every 8 symbols, which is a Doppler of 0.03 cycles per symbol.
FASTEST_RUNG = 6
#: The slowest rung has its knots this many blocks apart: the gains then stand still to 40 dB.
_SLOWEST_BLOCKS = 128
#: The knots' power outside their band, which lets a fit follow a spectrum's skirts.
_OUT_OF_BAND = 1e-4
_ORDER = kernels.TapSmoother.ORDER


def spacing_of(rung: int) -> int:
    """Symbols from one knot to the next."""
    return round(2 ** (rung / 2))


def doppler_of(rung: int) -> float:
    """The largest Doppler shift that the rung expects, in cycles per symbol."""
    return CYCLES_PER_KNOT / spacing_of(rung)


def rung_of(spacing: float) -> int:
    return max(math.ceil(2 * math.log2(spacing)), FASTEST_RUNG)


def slowest_rung(count: int) -> int:
    """The slowest rung worth telling apart in a block of so many symbols."""
    return rung_of(_SLOWEST_BLOCKS * count)


@functools.lru_cache(maxsize=256)
def _knot_prior(knots: int) -> tuple[Array, float]:
    """The knots' inverse covariance as TapSmoother takes it, and the logarithm of its determinant.

    They are an autoregressive process, so that the inverse is no wider than the splines' overlap.
    """
    lags = np.arange(_ORDER)
    correlation = np.sinc(2 * CYCLES_PER_KNOT * lags) + _OUT_OF_BAND * (lags == 0)
    # Row i of this makes knot i's innovation from the knots up to it. Later knots use the last row.
    whitening = np.linalg.inv(np.linalg.cholesky(correlation[np.abs(lags[:, None] - lags)]))
    band, log_determinant = np.zeros((knots, _ORDER)), 0.0
    for knot in range(knots):
        row = whitening[min(knot, _ORDER - 1), : knot + 1]
        log_determinant += 2 * math.log(row[-1])
        for index, value in enumerate(row):
            band[knot + 1 - len(row) + index, : len(row) - index] += value * row[index:]
    return band, log_determinant


def fit_at(smoother: kernels.TapSmoother, rung: int, count: int, rank: int) -> float:
    """Fits `rank` gains over `count` symbols. Returns the samples' log-likelihood at this rung."""
    spacing = spacing_of(rung)
    band, log_determinant = _knot_prior((count - 1) // spacing + _ORDER)
    return smoother.fit(spacing, band) + rank * log_determinant
