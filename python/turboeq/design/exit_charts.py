"""Extrinsic information transfer (EXIT) curves, after ten Brink."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .. import checks
from ..channels.base import Channel, Noise
from ..codes.base import Code, Uncoded
from ..conventions import LLR_LIMIT, Array, ArrayLike, kernels
from ..equalizers.base import Equalizer
from ..link import Link
from ..measures import mutual_information

EQUALIZER_PRIORS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1)
#: The loop has converged when the decoder gives this much. A code without a steep curve, such as a
#: convolutional one, may never give more.
CONVERGED = 0.95


def gaussian_means(function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Standard deviations, and for each the mean of a function of such Gaussian LLRs for a 1."""
    spread = np.linspace(0, 12, 1201)
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    return spread, function(
        spread[:, None] ** 2 / 2 + spread[:, None] * nodes
    ) @ weights / weights.sum()


@cache
def _j_table() -> tuple[Array, Array]:
    return gaussian_means(lambda llr: 1 - np.logaddexp(0, -llr) / math.log(2))


def information_of(spread: ArrayLike) -> Array:
    """Ten Brink's J: the information in Gaussian LLRs of this standard deviation."""
    return np.interp(spread, *_j_table())


def spread_of(information: ArrayLike) -> Array:
    return np.interp(information, *_j_table()[::-1])


def gaussian_llrs(bits: Array, information: float, seed: int) -> Array:
    spread = float(spread_of(information))
    noise = Noise(2, seed).apply(np.zeros(-(-bits.size // 2), np.complex64)).view(np.float32)
    signs = bits.astype(np.float32) - np.float32(0.5)
    return np.clip(
        spread**2 * signs + spread * noise[: bits.size].reshape(bits.shape), -LLR_LIMIT, LLR_LIMIT
    )


@dataclass(frozen=True)
class ExitCurve:
    """Information per bit given back, against that given. Calling it interpolates."""

    prior: Array
    extrinsic: Array

    def __call__(self, prior: ArrayLike) -> Array:
        return np.interp(prior, self.prior, self.extrinsic)


def equalizer_exit(
    equalizer: Equalizer,
    channel: Channel,
    noise_var: float,
    *,
    priors: Sequence[float] = EQUALIZER_PRIORS,
    bits: int = 200_000,
    seed: int = 0,
) -> ExitCurve:
    """The curve of an equalizer on a new channel, followed by noise of this variance."""
    constellation = checks.present("the equalizer's constellation", equalizer.constellation)
    link = Link(Uncoded(bits), constellation, interleaver="none", waveform=equalizer.waveform)
    sent = np.concatenate([kernels.random_bits(bits, seed), link.filler])
    samples = Noise(noise_var, seed + 1).apply(channel.apply(link.transmit(sent[:bits])))
    found = []
    for prior in priors:
        given = gaussian_llrs(sent, prior, seed + 2)
        llr = equalizer.equalize_window(samples, given, True, LLR_LIMIT)
        if equalizer.echoes_prior() and prior < CONVERGED:
            found.append(_news(llr, given, gaussian_llrs(sent, prior, seed + 3), sent))
        else:
            found.append(mutual_information(llr, sent))
    return ExitCurve(np.array(priors, float), np.array(found))


def _news(llr: Array, prior: Array, unseen: Array, sent: Array) -> float:
    """The information in `llr`, less its echo of the prior, which tells the decoder nothing.

    The echo is what `llr` adds to an `unseen` prior of the same quality but not to its own.
    """
    alone, with_own, with_unseen = (
        spread_of(mutual_information(each, sent)) ** 2 for each in (llr, llr + prior, llr + unseen)
    )
    return float(information_of(math.sqrt(max(alone + with_own - with_unseen, 0))))


def decoder_exit(
    code: Code, *, priors: Sequence[float] | None = None, bits: int = 200_000, seed: int = 0
) -> ExitCurve:
    """The curve of a decoder, over whole frames of about this many coded bits."""
    if priors is None:  # densest where a good code's curve rises: near its rate
        priors = np.union1d(
            np.linspace(0, 1, 21), np.clip(code.rate + np.linspace(-0.1, 0.15, 21), 0, 1).round(6)
        )
    words = code.encode(
        kernels.random_bits(max(round(bits / code.n), 1) * code.k, seed).reshape(-1, code.k)
    )
    found: list[float] = []
    for prior in priors:
        if found and found[-1] > 0.99995:
            found.append(1.0)
            continue
        out = code.decode(gaussian_llrs(words, prior, seed + 1))
        each = kernels.mutual_information(out.extrinsic, words, code.n)
        # A decoder that stops early knows more than its LLRs have got round to saying.
        stopped = (
            np.asarray(out.ok)
            & (np.asarray(out.iterations) > 1)
            & (code.encode(out.bits) == words).all(1)
        )
        found.append(float(np.mean(np.where(stopped, 1, each))))
    return ExitCurve(np.array(priors, float), np.maximum.accumulate(np.clip(found, 0, 1)))


def exit_threshold(
    equalizer_at: Callable[[float], ExitCurve],
    decoder: ExitCurve,
    low_db: float,
    high_db: float,
    converged: float = CONVERGED,
) -> float:
    """The least level at which the loop converges, or infinity if even `high_db` is too low.

    `equalizer_at` gives the equalizer's curve at a level in dB.
    """
    passed = np.linspace(0, converged, 400)

    def is_open(level: float) -> bool:
        return bool(np.all(decoder(equalizer_at(level)(passed)) > passed))

    if not is_open(high_db):
        return math.inf
    while high_db - low_db > 0.005:
        middle = (low_db + high_db) / 2
        low_db, high_db = (low_db, middle) if is_open(middle) else (middle, high_db)
    return high_db


class CurveFamily:
    """An equalizer's curves, measured as needed every `step` dB and interpolated between."""

    def __init__(self, measure: Callable[[float], ExitCurve], step: float = 0.25) -> None:
        self._measure, self._step = cache(measure), step

    def __call__(self, level: float) -> ExitCurve:
        index, share = divmod(level / self._step, 1)
        below, above = (self._measure((index + i) * self._step) for i in (0, 1))
        return ExitCurve(below.prior, below.extrinsic + share * (above.extrinsic - below.extrinsic))
