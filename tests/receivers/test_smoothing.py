"""The smoothing rule, told nothing, on channels that move within a frame."""

import numpy as np
import pytest
from gnuradio import channels
from gnuradio import turboeq as tq
from gnuradio.turboeq.papers.air import through_the_air
from support.flowgraphs import chain
from support.signals import COMPLEX_TAPS, noise, random_bits, receive_all

LINK = tq.Link(tq.NrLdpcCode(1000, 2000), "qpsk", 111, pilot_fields=10)


def smoothing(link=LINK, tap_count=8, **options):
    return tq.AdaptiveReceiver(link, rule=tq.SmoothingRule(tap_count), iterations=8, **options)


def air(rng, channel, frames, noise_var, link=LINK):
    bits = random_bits(rng, frames, link.code.k)
    clean = channel.apply(link.transmit(bits))
    return bits, clean + noise(rng, clean.size, noise_var).reshape(clean.shape)


def lost(receiver, samples, bits):
    return np.flatnonzero((receive_all(receiver, samples)[0] != bits).any(1)).tolist()


@pytest.mark.parametrize("doppler", [3e-4, 1e-3, 2e-3])
@pytest.mark.parametrize("gain", [1e-6, 1e6])
def test_it_finds_doppler_noise_and_taps_from_a_cold_start(rng, doppler, gain):
    channel = tq.JakesChannel("proakis_c", doppler, True, 3)
    bits, samples = air(rng, channel, 25, 0.1)
    receiver = smoothing()
    assert lost(receiver, gain * samples, bits) == []
    assert doppler <= receiver.rule.doppler <= 2.5 * doppler
    assert receiver.rule.noise_var / gain**2 == pytest.approx(0.1, rel=0.1)
    truth = np.pad(channel.taps_at(24.5 * LINK.frame_length), (0, 3))
    np.testing.assert_allclose(receiver.rule.taps / gain, truth, atol=0.12)


def test_gnuradios_own_fader(rng):
    bits = random_bits(rng, 30, 1000)
    fader = channels.selective_fading_model(8, 1e-3, False, 4.0, 1, [2, 3.4, 5.1], [0.6] * 3, 8)
    faded = chain(LINK.transmit(bits), fader, dtype=np.complex64)
    samples = faded + noise(rng, len(faded), 0.03 * np.mean(np.abs(faded) ** 2))
    assert lost(smoothing(), samples, bits) == []
    assert len(lost(tq.AdaptiveReceiver(LINK, iterations=8), samples, bits)) > 25


def test_a_few_paths_in_a_long_window_cost_a_few_gains(rng):
    link = tq.Link(tq.NrLdpcCode(2000, 4000), "16qam", 111, pilot_fields=10)
    channel = tq.JakesChannel([0.5] * 4, 2e-4, True, 1, delays=[0, 31, 67, 100])
    bits, samples = air(rng, channel, 13, 0.05, link)
    equalizer = tq.EpEqualizer([1], "16qam", 1, filter_length=208)
    receiver = tq.TurboReceiver(link, equalizer, 8, rule=tq.SmoothingRule(104))
    # Every pilot lies under the echoes of unknown data, so weak paths take two frames to find.
    np.testing.assert_array_equal(receiver.receive(samples).bits[2:], bits[2:12])
    error = receiver.rule.taps - np.pad(channel.taps_at(11.5 * link.frame_length), (0, 3))
    # Least squares on all 104 taps would leave 104 / 1111 of the noise, even if they stood still.
    assert np.sum(np.abs(error) ** 2) < 0.03 * 0.05


@pytest.mark.parametrize(("rate", "antennas", "esn0_db"), [(2, 1, 6), (1, 2, 2), (2, 8, -3)])
def test_branches_are_combined_however_the_stream_is_cut(rng, rate, antennas, esn0_db):
    options = {"samples_per_symbol": rate, "antennas": antennas}
    channel = tq.JakesChannel([0.7, 0.7], 5e-4, True, delays=[0, 1.4], **options)
    bits, samples = air(rng, channel, 8, tq.noise_var_at(esn0_db))
    assert lost(smoothing(tap_count=10, **options), samples, bits) == []
    receiver = smoothing(tap_count=10, **options)
    parts = [receiver.receive(piece).bits for piece in np.split(samples, [1, 1234, 1235, 4001])]
    np.testing.assert_array_equal(np.vstack([*parts, receiver.flush().bits]), bits)


def test_antennas_may_differ_in_gain_and_noise_or_be_dead(rng):
    bits, samples = air(rng, tq.JakesChannel("proakis_b", 1e-3, True, antennas=4), 10, 0.4)
    samples[:, 1] *= 30
    samples[:, 2], samples[:, 3] = 0, noise(rng, len(samples), 100)
    assert lost(smoothing(antennas=4), samples, bits) == []


@pytest.mark.parametrize(
    ("degrees", "offset", "drift"), [(3, 0, 0), (0, 3e-3, 0), (1, -1e-3, 3e-8)]
)
def test_a_common_phase_may_move_much_faster_than_the_taps(rng, degrees, offset, drift):
    bits, samples = air(rng, tq.JakesChannel("proakis_c", 3e-5, True), 40, 0.15)
    time = np.arange(len(samples))
    walk = np.cumsum(rng.normal(0, np.radians(degrees), len(samples)))
    receiver = smoothing()
    turned = samples * np.exp(1j * (walk + 2 * np.pi * (offset + drift * time / 2) * time))
    assert lost(receiver, turned, bits) == []
    assert receiver.rule.frequency_offset == pytest.approx(offset + drift * time[-1], abs=4e-4)
    assert receiver.rule.noise_var == pytest.approx(0.15, rel=0.15)


@pytest.mark.parametrize("fault", ["impulses", "crashes", "zeros", "nan", "noise alone"])
def test_impulses_and_dropouts_are_erased(rng, fault):
    bits, samples = air(rng, tq.JakesChannel("proakis_c", 5e-4, True), 20, 0.1)
    runs = np.arange(len(samples)) % 700 > 640
    hit = rng.random(len(samples)) < 0.02 if fault == "impulses" else runs
    value = {"zeros": 0, "nan": np.nan}.get(fault)
    level = 0.1 if fault == "noise alone" else 1000
    samples[hit] = noise(rng, hit.sum(), level) if value is None else value
    assert lost(smoothing(), samples, bits) == []


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e30, 1e5, 0, "noise"])
def test_spoilt_frames_cost_no_others(rng, poison):
    bits, samples = air(rng, tq.JakesChannel("proakis_c", 1e-3, True), 14, 0.1)
    spoilt = slice(4 * LINK.frame_length, 9 * LINK.frame_length)
    samples[spoilt] = noise(rng, 5 * LINK.frame_length) if poison == "noise" else poison
    assert lost(smoothing(), samples, bits) == [4, 5, 6, 7, 8]


def test_it_follows_a_change_of_doppler_paths_and_gain(rng):
    receiver = smoothing(tap_count=30)
    for taps, delays, doppler in (
        ([1, 1], [0, 3], 1e-5),
        ([1, 1], [0, 3], 2e-3),
        ([9, 9], [11, 25], 3e-4),
    ):
        channel = tq.JakesChannel(taps, doppler, True, delays=delays)
        bits, samples = air(rng, channel, 25, 0.05 * channel.power_gain)
        assert set(lost(receiver, samples, bits)) <= {0}


def test_without_a_code_it_learns_from_its_own_decisions(rng):
    link = tq.Link(tq.Uncoded(2000), "qpsk", 111, pilot_fields=10)
    bits, samples = air(rng, tq.JakesChannel([0.8, 0.6], 1e-3, True), 30, 0.03, link)
    assert tq.bit_error_rate(receive_all(smoothing(link, 4), samples)[0], bits) < 1e-4


def test_weights_round_trip_and_must_fit(rng, tmp_path):
    bits, samples = air(rng, tq.JakesChannel("proakis_c", 1e-3, True), 10, 0.1)
    first, second = smoothing(), smoothing()
    first.receive(samples)
    first.save_weights(tmp_path / "w.json")
    second.load_weights(tmp_path / "w.json")
    assert second.rule.doppler == first.rule.doppler
    assert lost(second, samples, bits) == []
    with pytest.raises(tq.FileFormatError, match="covariance"):
        smoothing(tap_count=9).load_weights(tmp_path / "w.json")


def test_in_the_burst_receiver(rng):
    link = tq.Link(tq.NrLdpcCode(1008, 2016), "qpsk", 96, pilot_fields=6)
    heard = through_the_air(tq.BurstTransmitter(link).burst(payload := rng.bytes(900)), 10, rng)
    receiver = tq.BurstReceiver(link, 4, smoothing(link, 14))
    assert [packet.payload for packet in receiver.receive(heard.samples)] == [payload]


def test_a_known_channel_on_two_antennas_needs_no_rule(rng):
    taps = np.array([[COMPLEX_TAPS, COMPLEX_TAPS[::-1]]])
    bits = random_bits(rng, 5, 1000)
    sent = LINK.transmit(bits)
    samples = np.column_stack([np.convolve(sent, row)[: len(sent)] for row in taps[0]])
    receiver = tq.TurboReceiver(LINK, tq.MapEqualizer(taps, "qpsk", 0.8), antennas=2)
    assert lost(receiver, tq.Noise(0.8).apply(samples), bits) == []


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tq.AdaptiveReceiver(LINK, antennas=2), "TrackingRule cannot take 2 antennas"),
        (lambda: smoothing(antennas=9), "antennas must be .* to 8, not 9"),
        (lambda: smoothing(antennas=2).receive(np.ones(10)), r"must be \(samples, 2\)"),
        (lambda: tq.TurboReceiver(LINK, tq.MapEqualizer([1], "qpsk", 1), antennas=2), "1 branches"),
        (lambda: tq.TurboReceiver(LINK, tq.MapEqualizer(np.ones((9, 2)), "qpsk", 1)), "a rule"),
        (lambda: smoothing(tq.Link(LINK.code)).receive(np.ones(9)), "nothing to learn"),
    ],
)
def test_what_does_not_fit_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
