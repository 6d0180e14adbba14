"""Error rates and mutual information."""

import numpy as np

from . import checks
from .conventions import Array, ArrayLike, kernels


def _alike(first: Array, second: Array) -> None:
    if first.shape != second.shape or first.size == 0:
        raise ValueError(
            f"need two non-empty arrays of one shape, not {first.shape} and {second.shape}"
        )


def bit_error_rate(bits: ArrayLike, sent: ArrayLike) -> float:
    bits, sent = checks.bits("bits", bits), checks.bits("sent", sent)
    _alike(bits, sent)
    return float(np.mean(bits != sent))


def frame_error_rate(bits: ArrayLike, sent: ArrayLike) -> float:
    """The share of rows with any wrong bit."""
    bits, sent = checks.bits("bits", bits), checks.bits("sent", sent)
    _alike(bits, sent)
    return float(np.mean((bits != sent).any(-1)))


def mutual_information(llr: ArrayLike, sent: ArrayLike = None) -> float:
    """Per bit: 1 - mean log2(1 + exp(-LLR towards the sent bit)). It is negative for LLRs that are
    confidently wrong. Without `sent`, what that would be on average if the LLRs are right.

    >>> round(mutual_information([0.0, 50.0], [1, 1]), 3)
    0.5
    """
    llr = checks.llr("llr", llr)
    sent = None if sent is None else checks.bits("sent", sent)
    _alike(llr, llr if sent is None else sent)
    return float(kernels.mutual_information(llr, sent, llr.size)[0])
