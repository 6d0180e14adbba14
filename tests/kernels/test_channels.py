import numpy as np
import pytest
from gnuradio import turboeq as tq
from scipy import special, stats
from support.signals import COMPLEX_TAPS, PROAKIS_C, noise


def test_noise_is_white_circular_and_gaussian():
    samples = tq.Noise(0.5, seed=1).apply(np.zeros(400_000))
    assert stats.kstest(samples.view(np.float32), "norm", (0, 0.5)).pvalue > 0.01
    assert np.mean(np.abs(samples) ** 2 > 0.5 * 7) == pytest.approx(np.exp(-7), rel=0.2)
    assert abs(np.mean(samples**2)) < 0.004
    assert abs(np.mean(samples[1:] * samples[:-1].conj())) < 0.004


def test_static_taps_convolve(instruction_set, rng):
    symbols = noise(rng, 5000)
    found = tq.StaticChannel(COMPLEX_TAPS).apply(symbols)
    np.testing.assert_allclose(found, np.convolve(symbols, COMPLEX_TAPS)[:5000], atol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tq.Noise(1),
        lambda: tq.StaticChannel("proakis_a"),
        lambda: tq.JakesChannel("proakis_c", 3e-4, True),
    ],
)
def test_cutting_the_stream_changes_nothing(rng, make):
    symbols, channel = noise(rng, 3000), make()
    pieces = [channel.apply(piece) for piece in np.split(symbols, [0, 1, 3, 50, 51, 2000])]
    np.testing.assert_array_equal(np.concatenate(pieces), make().apply(symbols))


def test_jakes_has_the_textbook_statistics():
    doppler = 2e-3
    tap = tq.JakesChannel("flat", doppler, seed=3).apply(np.ones(1_000_000))
    assert np.mean(np.abs(tap) ** 2) == pytest.approx(1, abs=0.03)
    for lag in (50, 191, 305, 600):
        found = np.mean(tap[lag:] * tap[:-lag].conj())
        assert found == pytest.approx(special.j0(2 * np.pi * doppler * lag), abs=0.05)
    assert abs(np.mean(tap.real * tap.imag)) < 0.02
    assert np.mean(np.abs(tap) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), rel=0.15)


def test_jakes_taps_are_independent_with_the_given_powers():
    channel = tq.JakesChannel("proakis_c", 0.01)
    taps = np.array([channel.taps_at(position) for position in range(0, 600_000, 61)])
    np.testing.assert_allclose(taps.T @ taps.conj() / len(taps), np.diag(PROAKIS_C**2), atol=0.02)


def test_taps_at_tells_the_truth_and_constant_power_holds(rng):
    channel = tq.JakesChannel("proakis_c", 1e-4, constant_power=True, seed=5)
    symbols = noise(rng, 30_000)
    samples = channel.apply(symbols)
    for position in (4, 777, 29_999):
        taps = channel.taps_at(position)
        assert np.sum(np.abs(taps) ** 2) == pytest.approx(np.sum(PROAKIS_C**2))
        assert samples[position] == pytest.approx(taps @ symbols[position::-1][:5], abs=5e-3)
