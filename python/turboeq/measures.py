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
    """Returns the fraction of the bits that are wrong.

    Args:
        bits: The decided bits, each 0 or 1, in any shape.
        sent: The bits that were sent, in the same shape.
    """
    bits, sent = checks.bits("bits", bits), checks.bits("sent", sent)
    _alike(bits, sent)
    return float(np.mean(bits != sent))


def frame_error_rate(bits: ArrayLike, sent: ArrayLike) -> float:
    """Returns the fraction of the frames that have at least one wrong bit.

    Args:
        bits: (frames, k) decided bits, each 0 or 1. A 1-D array is one frame.
        sent: The bits that were sent, in the same shape.
    """
    bits, sent = checks.bits("bits", bits), checks.bits("sent", sent)
    _alike(bits, sent)
    return float(np.mean((bits != sent).any(-1)))


def mutual_information(llr: ArrayLike, sent: ArrayLike = None) -> float:
    """Returns the mutual information between bits and their LLRs, in bits per LLR.

    It is 1 - mean log2(1 + exp(-LLR towards the sent bit)), and so is negative for LLRs that are
    confidently wrong.

    Args:
        llr: LLRs as ln P(1)/P(0), in any shape.
        sent: The bits that were sent, in the same shape. With None, the result is what it would be
            on average if the LLRs state their reliability correctly.

    >>> round(mutual_information([0.0, 50.0], [1, 1]), 3)
    0.5
    """
    llr = checks.llr("llr", llr)
    sent = None if sent is None else checks.bits("sent", sent)
    _alike(llr, llr if sent is None else sent)
    return float(kernels.mutual_information(llr, sent, llr.size)[0])
