"""Exact answers by trying every possibility."""

import numpy as np
from scipy.special import logsumexp


def all_words(length):
    return (np.arange(1 << length)[:, None] >> np.arange(length)[::-1] & 1).astype(np.uint8)


def extrinsic(words, metrics, prior, combine=logsumexp):
    """Each bit's LLR, less its own prior, given each word's log-likelihood."""
    total = metrics + words @ np.asarray(prior, float)
    sides = [
        [combine(np.where(column == bit, total, -1e300)) for column in words.T] for bit in (0, 1)
    ]
    return np.subtract(sides[1], sides[0]) - prior


def symbols_of(words, points):
    width = len(points).bit_length() - 1
    return points[words.reshape(len(words), -1, width) @ (1 << np.arange(width)[::-1])].astype(
        complex
    )


def delayed(symbols, delay):
    return np.pad(symbols, ((0, 0), (delay, 0)))[:, : symbols.shape[1]]


def equalized(samples, points, channel, noise_var, prior, combine=logsumexp):
    """`channel` is taps, or a function from rows of symbols to rows of clean samples."""
    words = all_words(len(prior))
    symbols = symbols_of(words, points)
    clean = (
        channel(symbols)
        if callable(channel)
        else sum(h * delayed(symbols, d) for d, h in enumerate(channel))
    )
    return extrinsic(words, -np.sum(np.abs(samples - clean) ** 2, 1) / noise_var, prior, combine)


def assert_llrs_close(found, expected, tolerance=2e-3):
    """Rounding in float32 grows with the largest metric of the frame."""
    expected = np.clip(expected, -1e9, 1e9)
    scale = np.abs(expected[np.abs(expected) < 1e9]).max()
    np.testing.assert_allclose(
        np.clip(found, -1e9, 1e9), expected, rtol=1e-4, atol=tolerance + 2e-5 * scale
    )
