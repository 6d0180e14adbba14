"""Test signals made with NumPy alone, and where the test data is."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared" / "data"
PROAKIS_C = np.array([0.227, 0.460, 0.688, 0.460, 0.227])
COMPLEX_TAPS = np.array([0.5 + 0.3j, -0.4 + 0.6j, 0.2 - 0.3j])


def random_bits(rng, *shape):
    return rng.integers(0, 2, shape, dtype=np.uint8)


def noise(rng, count, variance=1.0):
    return (rng.normal(size=count) + 1j * rng.normal(size=count)) * np.sqrt(variance / 2)


def through(rng, symbols, taps, noise_var):
    clean = np.convolve(symbols, taps)[: len(symbols)]
    return (clean + noise(rng, len(symbols), noise_var)).astype(np.complex64)


def bpsk_llr(rng, words, esn0_db):
    mean = 4 * 10 ** (esn0_db / 10)
    llr = mean * (2.0 * words - 1) + np.sqrt(2 * mean) * rng.normal(size=words.shape)
    return llr.astype(np.float32)


def receive_all(receiver, samples):
    """The bits, ok and LLRs of a whole stream."""
    parts = receiver.receive(samples), receiver.flush()
    return [np.concatenate([getattr(p, name) for p in parts]) for name in ("bits", "ok", "llr")]


def each_half_deaf(sent, rng):
    """(samples, 2): one antenna hears only the first half of the bursts, and one the second."""
    heard = 0.01 * rng.standard_normal((len(sent), 4), np.float32).view(np.complex64)
    middle = len(sent) // 2
    # They overlap by more than a burst.
    heard[: middle + 60_000, 0] += sent[: middle + 60_000]
    heard[middle - 60_000 :, 1] += 1j * sent[middle - 60_000 :]
    return heard
