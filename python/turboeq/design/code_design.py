"""Fits an LDPC degree profile to an equalizer's EXIT curve, after ten Brink and Kramer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.optimize

from .. import checks
from ..channels.linear import StaticChannel, Taps
from ..conventions import Array, esn0_from_ebn0, noise_var_at
from ..equalizers.known_channel import MapEqualizer
from ..modulation.constellation import Constellation
from .exit_charts import (
    CurveFamily,
    ExitCurve,
    equalizer_exit,
    gaussian_means,
    information_of,
    spread_of,
)
from .limits import ebn0_limit

#: How certain the information bits' messages to the checks are, at which the tunnel must be open.
_GRID = np.concatenate([np.linspace(0, 0.95, 96), 1 - np.geomspace(0.04, 1e-3, 12)])
#: The least width of the tunnel, as a share of the certainty still missing. Narrower is closer to
#: the limit on paper, but takes more iterations and longer frames.
_OPENING = 0.02
#: How many further errors one error may cause near the end of decoding. At 1 it would not end.
_STABILITY = 0.85
#: Trellis edges times bits for one point of an equalizer's curve, which bounds its time.
_EDGE_BUDGET = 1 << 25
#: The bits per point stay within these: fewer give a noisy curve, and more only take longer.
_LEAST_BITS, _MOST_BITS = 50_000, 1_000_000
#: How often the shares are fitted, since each fit moves the equalizer's prior.
_FIT_ROUNDS = 6
#: Passes before each fit in which the equalizer, the checks and the parity bits settle.
_SETTLING_PASSES = 12
#: A bound that every tunnel's opening meets, as the grid ends 0.001 short of certainty. A mean
#: degree that cannot be fitted scores about as much.
_LEAST_OPENING = -1000
#: The range searched for the information bits' mean degree. At 2, all would have degree 2, which
#: leaves nothing to fit.
_LEAST_MEAN_DEGREE, _MOST_MEAN_DEGREE = 2.2, 12
#: Where the searches for the mean degree and for the threshold stop, as each step costs a fit.
_DEGREE_TOLERANCE, _TOLERANCE_DB = 0.02, 0.005
#: The threshold is searched from this far below the channel's limit, since EXIT curves are
#: approximate, up to the first of these gaps above it at which the tunnel is open.
_BELOW_LIMIT_DB, _GAPS_DB = 0.5, (1, 3, 8)
#: Degrees with a smaller share are left out, as shares are given to four decimals.
_LEAST_SHARE = 1e-4


def map_curves(taps: Taps, constellation: Any, rate: float) -> CurveFamily:
    """The MAP equalizer's curves by Eb/N0, for a code of this rate."""
    points = Constellation(constellation)
    energy = StaticChannel(taps).power_gain * points.energy

    def measure(ebn0_db: float) -> ExitCurve:
        noise_var = noise_var_at(esn0_from_ebn0(ebn0_db, rate * points.bits_per_symbol), energy)
        equalizer = MapEqualizer(taps, points, noise_var)
        bits = min(max(_EDGE_BUDGET // equalizer.weights.shape[1], _LEAST_BITS), _MOST_BITS)
        return equalizer_exit(equalizer, StaticChannel(taps), noise_var, bits=bits)

    return CurveFamily(measure)


@dataclass(frozen=True)
class CodeDesign:
    """`degrees` and `shares` are arguments of IrregularLdpcCode."""

    degrees: list[int]
    shares: list[float]
    #: The predicted threshold and the channel's limit, as Eb/N0.
    threshold_db: float
    limit_db: float
    #: What the information bits send the checks after one more round, against what they sent.
    tunnel: ExitCurve


@cache
def _certainty_table() -> tuple[Array, Array]:
    return gaussian_means(lambda llr: np.tanh(llr / 2))


def _certainty(spread: Array) -> Array:
    """The mean of tanh(LLR / 2) for Gaussian LLRs. A check multiplies these exactly, also where its
    inputs are a mix of strong and weak, which mutual information would flatter."""
    return np.interp(spread, *_certainty_table())


def _through_checks(others: float, parity: Array) -> Array:
    """The spread of a check's message, from this many information bits on average, and its parity
    bits."""
    whole, share = divmod(others, 1)
    return np.interp(parity * _GRID**whole * (1 - share + share * _GRID), *_certainty_table()[::-1])


def _fit(
    equalizer: ExitCurve, rate: float, degrees: Array, mean: float
) -> tuple[float, Array, Array]:
    """The widest opening with this mean degree of an information bit, the shares, and the tunnel.

    The equalizer, the checks and the parity bits settle on what the information bits send. Given
    that, the reply is linear in the shares. They also move the equalizer, so this is repeated.
    """
    per_check = mean * rate / (1 - rate)
    # Bits of degree 2 pass errors along, and too many make an error floor.
    survives = math.exp(-(spread_of(equalizer(1)) ** 2) / 8)
    passed_on = 2 / mean * survives * (per_check - 1 + 2 * survives / max(1 - survives, 1e-9))
    shares = np.where(degrees == 3, 1.0, 0)
    to_parity = to_bits = np.zeros_like(_GRID)
    for step in range(_FIT_ROUNDS):
        for _ in range(_SETTLING_PASSES):
            prior = rate * information_of(np.sqrt(degrees) * to_bits[:, None]) @ shares
            heard = spread_of(
                equalizer(prior + (1 - rate) * information_of(math.sqrt(2) * to_parity))
            )
            parity = _certainty(np.hypot(heard, to_parity))
            to_parity = _through_checks(per_check, parity)
            to_bits = _through_checks(max(per_check - 1, 0), parity**2)
        gives = (
            _certainty(np.hypot(np.sqrt(degrees - 1) * to_bits[:, None], heard[:, None]))
            * degrees
            / mean
        )
        found = scipy.optimize.linprog(
            [0] * len(degrees) + [-1],
            np.column_stack([-gives, 1 - _GRID]),
            -_GRID,
            [[*np.ones(len(degrees)), 0], [*degrees, 0]],
            [1, mean],
            [(0, min(_STABILITY / passed_on, 1))]
            + [(0, 1)] * (len(degrees) - 1)
            + [(_LEAST_OPENING, 1)],
        )
        if not found.success:
            return _LEAST_OPENING + mean, shares, _GRID
        shares = found.x[:-1] if step in (0, _FIT_ROUNDS - 1) else (shares + found.x[:-1]) / 2
    return found.x[-1], shares, gives @ shares


def design_code(
    taps: Taps,
    constellation: Any,
    rate: float,
    *,
    max_degree: int = 30,
    curves: Callable[[float], ExitCurve] | None = None,
) -> CodeDesign:
    """Finds the LDPC degree profile with the lowest threshold for turbo equalization of a channel.

    Args:
        taps: The channel: 1-D complex taps, one per symbol, a textbook channel's name, or a file.
        constellation: A Constellation, or a name, GNU Radio object or array of points that makes
            one.
        rate: The code rate k / n, from 0.1 to 0.95.
        max_degree: The most parity checks that an information bit may be in, from 3 to 100.
        curves: A function from Eb/N0 in dB to the equalizer's EXIT curve, or None to design for the
            MAP equalizer.

    Returns:
        `degrees` and `shares` for IrregularLdpcCode, with the predicted `threshold_db` and the
        channel's `limit_db`, both as Eb/N0.
    """
    rate = checks.number("rate", rate, 0.1, 0.95)
    degrees = np.arange(2, checks.integer("max_degree", max_degree, 3, 100) + 1)
    limit = ebn0_limit(taps, constellation, rate)
    curves = curves or map_curves(taps, constellation, rate)
    least, most = _LEAST_MEAN_DEGREE, min(max_degree, _MOST_MEAN_DEGREE)

    def best(ebn0_db: float) -> tuple[float, float]:
        curve = curves(ebn0_db)
        found = scipy.optimize.minimize_scalar(
            lambda mean: -_fit(curve, rate, degrees, mean)[0],
            bounds=(least, most),
            method="bounded",
            options={"xatol": _DEGREE_TOLERANCE},
        )
        return -found.fun, found.x

    high = next((limit + step for step in _GAPS_DB if best(limit + step)[0] > _OPENING), None)
    if high is None:
        raise ValueError(
            f"no profile with max_degree {max_degree} comes within {_GAPS_DB[-1]} dB of the limit"
        )
    threshold = scipy.optimize.brentq(
        lambda level: best(level)[0] - _OPENING, limit - _BELOW_LIMIT_DB, high, xtol=_TOLERANCE_DB
    )
    mean = best(threshold)[1]
    _, shares, gives = _fit(curves(threshold), rate, degrees, mean)
    used = np.flatnonzero(shares > _LEAST_SHARE)
    return CodeDesign(
        degrees[used].tolist(),
        (shares[used] / shares[used].sum()).round(4).tolist(),
        float(threshold),
        limit,
        ExitCurve(_GRID, gives),
    )
