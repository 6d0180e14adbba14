"""Soft decisions on Walsh symbols, each of which carries two bits in its chips.

`sets` are (symbols, 4, chips) labels, as Mode.spreading gives them. LLRs are flat.
"""

import numpy as np

from ...conventions import LLR_LIMIT, Array

#: (4, 2): the two bits of each choice.
_BITS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], np.float32)


def _scores(sets: Array, chips: Array, prior: Array) -> Array:
    """(symbols, 4): each choice's log-probability, apart from a constant."""
    heard = np.einsum("scn,sn->sc", sets.astype(np.float32), chips.reshape(len(sets), -1))
    return heard + np.einsum("sb,cb->sc", prior.reshape(-1, 2), _BITS)


def _odds(scores: Array, is_one: Array) -> Array:
    """(symbols, n) LLRs of bits that are 1 in the choices `is_one`, of shape (..., 4, n)."""
    one, zero = (
        np.logaddexp.reduce(np.where(is_one == value, scores[..., None], -1e9), 1)
        for value in (1, 0)
    )
    return (one - zero).ravel().astype(np.float32)


def walsh_llrs(sets: Array, chips: Array, prior: Array) -> Array:
    """The bits' extrinsic LLRs, from the chips' LLRs and the bits' `prior`."""
    return np.clip(_odds(_scores(sets, chips, prior), _BITS) - prior, -LLR_LIMIT, LLR_LIMIT)


def chip_llrs(sets: Array, chips: Array, prior: Array) -> Array:
    """The chips' extrinsic LLRs, from the same."""
    return np.clip(_odds(_scores(sets, chips, prior), sets) - chips, -LLR_LIMIT, LLR_LIMIT)
