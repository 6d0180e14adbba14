"""Watterson's channel and Jakes paths at any delay, against their theory."""

import numpy as np
import pytest
from gnuradio import filter as gr_filter
from gnuradio import turboeq as tq
from scipy import special, stats
from support.signals import noise

CHANNELS = {
    "fractional": lambda: tq.JakesChannel([1, 0.5], 1e-3, delays=[0, 2.3]),
    "whole": lambda: tq.JakesChannel([1, 0.5], 1e-3, delays=[0, 7]),
    "branches": lambda: tq.JakesChannel("proakis_b", 2e-3, samples_per_symbol=2, antennas=3),
    "watterson": lambda: tq.WattersonChannel("high_moderate", samples_per_symbol=2, antennas=2),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_taps_at_tells_the_truth_however_the_stream_is_cut(name, rng):
    channel, symbols = CHANNELS[name](), noise(rng, 9000)
    whole = CHANNELS[name]().apply(symbols)
    pieces = [channel.apply(piece) for piece in np.split(symbols, [0, 1, 3, 50, 51, 2000])]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
    rows = channel.taps_at(4000, 4500)
    for position in (4000, 4777, 8499):
        taps = channel.taps_at(position)
        np.testing.assert_allclose(rows[position - 4000], taps, atol=2e-3)
        expected = taps @ symbols[position::-1][: taps.shape[-1]]
        np.testing.assert_allclose(whole.reshape(9000, -1)[position], expected, atol=5e-3)


def test_watterson_has_two_independent_rayleigh_paths_with_gaussian_spectra():
    # 2 ms are 4 samples, and the spread of 10 Hz is two standard deviations.
    channel = tq.WattersonChannel(sample_rate=2000, spread_hz=10, seed=2)
    taps = channel.taps_at(0, 2_000_000)
    powers = taps.T @ taps.conj() / len(taps)
    np.testing.assert_allclose(powers, np.diag([0.5, 0, 0, 0, 0.5]), atol=0.015)
    path = taps[:, 4] * np.sqrt(2)
    for lag in (20, 60, 100, 200):
        expected = np.exp(-2 * (np.pi * 5 * lag / 2000) ** 2)
        assert np.mean(path[lag:] * path[:-lag].conj()) == pytest.approx(expected, abs=0.03)
    assert stats.kstest(np.abs(path[::400]) ** 2, "expon").pvalue > 0.01
    assert abs(np.mean(path**2)) < 0.03
    # Rice's rate of fades through the mean power: 2 sqrt(pi) sigma / e.
    fades = np.count_nonzero(np.diff((np.abs(path) < 1).astype(int)) > 0)
    assert fades / 1000 == pytest.approx(2 * np.sqrt(np.pi) * 5 / np.e, rel=0.04)


@pytest.mark.parametrize(
    ("preset", "delay_ms", "spread_hz"),
    [("mid-quiet", 0.5, 0.1), ("low disturbed", 6, 10), ("mid_disturbed_nvis", 7, 1)],
)
def test_presets(preset, delay_ms, spread_hz):
    channel = tq.WattersonChannel(preset, 8000)
    assert np.flatnonzero(np.abs(channel.taps_at(0)) > 1e-6).tolist() == [0, delay_ms * 8]
    step = 8000 / spread_hz / 20
    path = np.array([channel.taps_at(step * i)[0] for i in range(8000)])
    sigma = np.std(np.diff(path)) / np.std(path) / (2 * np.pi * step) * 8000
    assert 2 * sigma == pytest.approx(spread_hz, rel=0.07)


def test_fractional_jakes_paths_have_the_frequency_and_time_correlation_of_their_profile():
    delays, powers, doppler = np.array([0.0, 1.3, 3.75]), np.array([0.5, 0.3, 0.2]), 2e-2
    taps = tq.JakesChannel(np.sqrt(powers), doppler, delays=delays).taps_at(0, 400_000)

    def response(frequency):
        return taps @ np.exp(-2j * np.pi * frequency * (np.arange(taps.shape[1]) - 4))

    for low, high, lag in (0, 0.1, 0), (-0.25, 0.2, 0), (0.1, 0.15, 12), (0, 0, 30):
        found = np.mean(response(high)[lag:] * response(low)[: len(taps) - lag].conj())
        by_delay = powers @ np.exp(-2j * np.pi * (high - low) * delays)
        assert found == pytest.approx(by_delay * special.j0(2 * np.pi * doppler * lag), abs=0.03)


@pytest.mark.parametrize("delay", [0, 0.25, 0.75])
def test_two_samples_per_symbol_are_gnuradios_pulse_with_the_symbols_energy(delay):
    channel = tq.JakesChannel([1], 0, True, delays=[delay], samples_per_symbol=2)
    heard = channel.apply(np.eye(1, 12)[0])
    assert np.sum(np.abs(heard) ** 2) == pytest.approx(1, abs=2e-3)
    pulse = np.array(gr_filter.firdes.root_raised_cosine(4 / np.sqrt(2), 4, 1, 0.35, 81))
    expected = pulse[24 - round(4 * delay) :: 2][:24]
    np.testing.assert_allclose(np.abs(heard), np.abs(expected), atol=0.01)


def test_antennas_fade_independently():
    heard = tq.JakesChannel("flat", 0.01, antennas=4).taps_at(0, 400_000)[..., 0]
    np.testing.assert_allclose(heard.T @ heard.conj() / len(heard), np.eye(4), atol=0.06)


@pytest.mark.parametrize("options", [{}, {"delays": [0]}])
def test_the_doppler_changes_without_a_jump(options):
    channel = tq.JakesChannel("flat", 1e-4, seed=1, **options)
    slow = channel.apply(np.ones(12_345))
    channel.set_doppler(5e-3)
    fast = channel.apply(np.ones(200_000))
    assert abs(fast[0] - slow[-1]) < 2e-3
    assert np.std(np.diff(fast)) == pytest.approx(2 * np.pi * 5e-3 / np.sqrt(2), rel=0.05)
    assert fast[-1] == pytest.approx(channel.taps_at(212_344)[0], abs=2e-3)
