"""Channels whose taps or noise change from symbol to symbol, or that have several branches.

A branch is an antenna, or one of several samples per symbol. Such taps are held as (symbols,
branches, taps) and such noise as (symbols, branches), where an axis of length 1 stands for all.
"""

from typing import Any

import numpy as np

from .. import checks
from ..channels.base import MAX_BRANCHES
from ..channels.linear import Taps, channel_taps
from ..conventions import Array, ArrayLike, kernels
from ..files.vectors import MAX_TAPS


def checked_channel(taps: Taps, noise_var: ArrayLike) -> tuple[Array, Any]:
    """1-D taps and one noise variance, or else both in the shapes of a moving channel."""
    if np.ndim(taps) < 2:
        taps = channel_taps(taps)
        if np.ndim(noise_var) == 0:
            return taps, checks.noise_var(noise_var)
        taps = taps[None]
    shape = np.shape(taps)
    if len(shape) > 3 or shape[-1] > MAX_TAPS or (len(shape) == 3 and shape[1] > MAX_BRANCHES):
        raise ValueError(
            f"taps must be (taps,), (symbols, taps) or (symbols, branches, taps), with at most "
            f"{MAX_TAPS:,} taps and {MAX_BRANCHES} branches, not of shape {shape}"
        )
    taps = checks.finite("taps", np.ravel(taps), 1 << 31).reshape(shape[0], -1, shape[-1])
    noise = checks.llr("noise_var", noise_var)
    if noise.ndim > 2 or noise.size == 0 or not (noise >= 1e-30).all():
        raise ValueError(
            f"noise_var must be positive, and one number, (symbols,) or (symbols, branches), not "
            f"{noise!s:.60}"
        )
    return taps, noise.reshape(len(noise), -1).copy()


def _by_branch(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """The values spread over `shape`, whose first axis is time, with that axis moved to the end."""
    try:
        return np.ascontiguousarray(np.moveaxis(np.broadcast_to(values, shape), 0, -1))
    except ValueError:
        raise ValueError(
            f"the equalizer's {name} are for {values.shape[0]} symbols on {values.shape[1]} "
            f"branches, but the samples have {shape[0]} on {shape[1]}"
        ) from None


def likelihood_of(
    samples: Array, taps: Array, noise_var: Array, silent_start: bool, energy: float
) -> kernels.SymbolLikelihood:
    """What (symbols,) or (symbols, branches) samples say about symbols of this mean energy."""
    samples = samples.reshape(len(samples), -1)
    if samples.shape[1] != taps.shape[1]:
        raise ValueError(
            f"the equalizer's taps are for {taps.shape[1]} branches, but the samples have "
            f"{samples.shape[1]}"
        )
    return kernels.SymbolLikelihood(
        _by_branch("taps", taps, (len(samples), *taps.shape[1:])),
        taps.shape[1],
        taps.shape[2],
        samples.T,
        1 / _by_branch("noise levels", noise_var, samples.shape),
        silent_start,
        energy,
    )
