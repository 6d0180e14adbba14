import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.sync.interference import InterferenceCleaner
from support.signals import noise


def bursts(rng, count=3):
    """At unit power, between gaps, with noise at an Es/N0 of 20 dB."""
    sent = [tq.BurstTransmitter().burst(rng.bytes(500)) for _ in range(count)]
    samples = np.concatenate([np.pad(burst / burst[:9000].std(), 1500) for burst in sent])
    return (samples + noise(rng, len(samples), 0.04)).astype(np.complex64)


def tones(count, frequencies, size=10):
    return size * np.exp(2j * np.pi * np.outer(np.arange(count), frequencies)).sum(1)


def cleaned(samples, cuts=()):
    cleaner = InterferenceCleaner(4)
    pieces = [cleaner.push(piece) for piece in np.split(samples.astype(np.complex64), cuts)]
    return np.concatenate([*pieces, cleaner.flush()])


def test_a_clean_signal_and_its_repeating_preamble_pass_unchanged(rng):
    samples = bursts(rng, 20)
    assert np.count_nonzero(cleaned(samples) != samples) <= 3  # the noise's own rare peaks
    samples[4096:6000] = np.resize(samples[2000:2032], 1904)
    np.testing.assert_array_equal(cleaned(samples[:20_000]), samples[:20_000])


@pytest.mark.parametrize("size", [0.7, 10, 100])
@pytest.mark.parametrize("frequencies", [[0], [0.0312], [0, 0.05, -0.0817, 0.0523]])
def test_tones_go_to_20_db_below_the_signal(rng, frequencies, size):
    samples = bursts(rng)
    left = cleaned(samples + tones(len(samples), frequencies, size)) - samples
    assert np.mean(np.abs(left) ** 2) < 0.01


def test_a_tone_that_comes_and_goes_spoils_only_its_edges(rng):
    samples = bursts(rng)
    heard = samples.copy()
    heard[10_001:40_003] += tones(30_002, [0.02])
    assert np.count_nonzero(np.abs(cleaned(heard) - samples) > 0.5) < 300


def test_impulses_among_tones_become_zeros_however_the_stream_is_cut(rng):
    samples = bursts(rng)
    hit = rng.random(len(samples)) < 0.005
    heard = samples + tones(len(samples), [0, 0.07]) + 32 * hit
    heard[30_000] = np.nan
    whole = cleaned(heard)
    assert not whole[hit].any()
    assert whole[30_000] == 0
    assert np.mean(np.abs(whole - samples)[~hit] ** 2) < 0.01
    np.testing.assert_array_equal(cleaned(heard, np.sort(rng.integers(0, len(heard), 200))), whole)


@pytest.mark.parametrize("count", [0, 1, 100, 4096, 5000])
def test_short_streams_and_silence(count):
    assert cleaned(np.zeros(count)).tolist() == [0] * count
    assert len(cleaned(np.ones(count))) == count
