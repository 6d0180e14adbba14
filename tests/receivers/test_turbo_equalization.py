import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from gnuradio import turboeq as tq
from gnuradio.turboeq.equalizers.linear_estimators import PrefixEstimator, StreamEstimator
from support.signals import COMPLEX_TAPS, PROAKIS_C, noise, random_bits, receive_all, through


def unbiased_mmse(matrix, residual, column, variance, noise_var):
    covariance = variance * matrix @ matrix.conj().T + noise_var * np.eye(len(matrix))
    weights = np.linalg.solve(covariance, matrix[:, column])
    gain = np.vdot(weights, matrix[:, column]).real
    return np.vdot(weights, residual) / gain, 1 / gain - variance


def test_frequency_domain_mmse_equals_the_matrix_solution(rng):
    prefix = tq.CyclicPrefix(2)
    mean = noise(rng, 16, 0.5).astype(np.complex64)
    block = noise(rng, 16)
    matrix = scipy.linalg.circulant(np.pad(COMPLEX_TAPS, (0, 13)))
    estimator = PrefixEstimator(COMPLEX_TAPS, 0.1, prefix)
    estimator.observe(prefix.add(block), True)
    found, error = estimator.estimate(mean, np.full(16, 0.4))
    for k in range(16):
        step, variance = unbiased_mmse(matrix, block - matrix @ mean, k, 0.4, 0.1)
        assert (found[k], error[0]) == pytest.approx((mean[k] + step, variance), abs=1e-4)


def test_time_domain_mmse_equals_the_matrix_solution(rng):
    mean, samples = noise(rng, 60, 0.5).astype(np.complex64), noise(rng, 60).astype(np.complex64)
    matrix = scipy.linalg.convolution_matrix(COMPLEX_TAPS, 60)[:60]
    estimator = StreamEstimator(COMPLEX_TAPS, 0.1, 5, 8)
    estimator.observe(samples, True)
    found, error = estimator.estimate(mean, np.full(60, 0.4))
    for k in range(8, 50):
        rows = slice(k - 5, k + 9)
        step, variance = unbiased_mmse(matrix[rows], (samples - matrix @ mean)[rows], k, 0.4, 0.1)
        assert (found[k], error[k]) == pytest.approx((mean[k] + step, variance), abs=1e-4)


@pytest.mark.parametrize("make", [tq.MmseEqualizer, tq.EpEqualizer])
@pytest.mark.parametrize("esn0_db", [5, 25, 60])
def test_llrs_are_honest_to_the_last_symbol(rng, make, esn0_db):
    bits, noise_var = random_bits(rng, 200, 80), 10 ** (-esn0_db / 10)
    equalizer = make(COMPLEX_TAPS, "qpsk", noise_var)
    llr = np.array(
        [
            equalizer.equalize(
                through(rng, equalizer.constellation.map(row), COMPLEX_TAPS, noise_var)
            )
            for row in bits
        ]
    )
    for part in (slice(8), slice(36, 44), slice(-8, None)):
        assert (
            tq.mutual_information(llr[:, part], bits[:, part])
            > tq.mutual_information(llr[:, part]) - 0.06
        )


@pytest.mark.parametrize("make", [tq.MmseEqualizer, tq.EpEqualizer])
@pytest.mark.parametrize("waveform", [None, tq.CyclicPrefix(99)], ids=["stream", "prefix"])
@pytest.mark.parametrize("rule", [None, tq.TrackingRule(100)], ids=["known", "estimated"])
def test_64qam_over_100_taps(rng, make, waveform, rule):
    link = tq.Link(tq.NrLdpcCode(8000, 16_002), "64qam", pilots=500, waveform=waveform)
    bits, taps = random_bits(rng, 3, 8000), noise(rng, 100, 0.01)
    equalizer = make([1] if rule else taps, "64qam", 1 if rule else 0.005, waveform=waveform)
    found, ok, _ = receive_all(
        tq.TurboReceiver(link, equalizer, rule=rule), through(rng, link.transmit(bits), taps, 0.005)
    )
    assert ok.all()
    np.testing.assert_array_equal(found, bits)


def ber_by_iteration(rng, link, equalizer, noise_var, frames, iterations=12, **options):
    bits = random_bits(rng, frames + 1, link.code.k)
    samples = through(rng, link.transmit(bits), PROAKIS_C, noise_var)
    out = tq.TurboReceiver(link, equalizer, iterations, keep_iterations=True, **options).receive(
        samples
    )
    return np.mean(out.bits_by_iteration[:frames] != bits[:frames, None], (0, 2))


@pytest.mark.parametrize("make", [tq.MapEqualizer, tq.EpEqualizer, tq.MmseEqualizer])
def test_iterating_reaches_the_interference_free_ber(rng, make):
    link, noise_var = tq.Link(tq.ConvolutionalCode(16_382, (0o7, 0o5)), "qpsk"), 10**-0.6
    ber = ber_by_iteration(rng, link, make(PROAKIS_C, "qpsk", noise_var), noise_var, 20, 15)
    assert ber[0] > 0.03
    assert ber[-1] < 3e-5  # 6.8e-6 gives two errors here


def test_with_8psk_ep_converges_3_db_before_mmse(rng):
    prefix = tq.CyclicPrefix(4)
    link = tq.Link(tq.ConvolutionalCode(24_574, (0o7, 0o5)), "8psk", waveform=prefix)
    for make, ebn0_db, least, most in (
        (tq.EpEqualizer, 8, 0, 1e-4),
        (tq.MmseEqualizer, 11, 0.01, 1),
    ):
        noise_var = 10 ** (-ebn0_db / 10) / 1.5
        assert (
            least
            <= ber_by_iteration(
                rng, link, make(PROAKIS_C, "8psk", noise_var, waveform=prefix), noise_var, 2, 15
            )[-1]
            <= most
        )


def test_an_estimated_channel_is_refined_on_each_iteration(rng):
    link = tq.Link(tq.ConvolutionalCode(4000, (0o7, 0o5)), "bpsk", pilots=60)
    bits = random_bits(rng, 4000)
    receiver = tq.TurboReceiver(link, tq.MapEqualizer([1], "bpsk", 1), 12, rule=tq.TrackingRule(5))
    found = receive_all(receiver, through(rng, link.transmit(bits), PROAKIS_C, 0.4))[0]
    assert np.count_nonzero(found != bits) <= 2
    assert (
        np.sum(np.abs(receiver.rule.taps - PROAKIS_C) ** 2) < 0.4 * 5 / 60 / 20
    )  # a twentieth of the pilots' error


def test_early_stop_the_schedule_and_a_changed_channel(rng):
    link = tq.Link(tq.TurboCode(2000), "bpsk", pilots=8)
    bits = random_bits(rng, 6, 2000)
    symbols, equalizer = link.transmit(bits), tq.MapEqualizer(PROAKIS_C, "bpsk", 1.2)
    samples, cut = through(rng, symbols, PROAKIS_C, 1.2), 3 * link.frame_length + 40
    few, many, all_ = (
        tq.TurboReceiver(link, equalizer, 20, **options).receive(samples)
        for options in (
            {"inner_iterations": 1},
            {"inner_iterations": [2, 8]},
            {"early_stop": False},
        )
    )
    assert few.ok.all() & many.ok.all()
    assert many.iterations.sum() < few.iterations.sum() < all_.iterations.sum() == 100
    receiver = tq.TurboReceiver(link, equalizer)
    before = receiver.receive(samples[:cut]).bits
    receiver.set_equalizer(tq.MapEqualizer(COMPLEX_TAPS, "bpsk", 0.5))
    after = receive_all(receiver, through(rng, symbols, COMPLEX_TAPS, 0.5)[cut:])[0]
    np.testing.assert_array_equal(np.vstack([before, after[1:]]), np.delete(bits, 3, 0))


def test_a_users_equalizer_and_code_join_the_loop(rng):
    class Repetition(tq.Code):
        k, n = 50, 150

        def encode(self, bits):
            return np.tile(bits, 3)

        def decode(self, llr):
            total = llr.reshape(len(llr), 3, -1).sum(1)
            return tq.Decoded(np.uint8(total > 0), np.tile(total, 3) - llr, np.ones(len(llr), bool))

    class Slicer(tq.Equalizer):
        def equalize(self, samples, prior=None):
            return 4 * samples.real / 0.2

    link, bits = tq.Link(Repetition(), "bpsk"), random_bits(rng, 5, 50)
    np.testing.assert_array_equal(
        receive_all(tq.TurboReceiver(link, Slicer()), through(rng, link.transmit(bits), [1], 0.2))[
            0
        ],
        bits,
    )


def test_parts_that_do_not_fit_are_refused():
    link = tq.Link(tq.Uncoded(100), "qpsk")
    with pytest.raises(ValueError, match="constellation"):
        tq.TurboReceiver(link, tq.MapEqualizer([1], "bpsk", 1))
    with pytest.raises(ValueError, match="waveform is None"):
        tq.TurboReceiver(link, tq.MmseEqualizer([1], "qpsk", 1, waveform=tq.CyclicPrefix(4)))
    with pytest.raises(ValueError, match="5 taps need a cyclic prefix of 4, not 2"):
        tq.MmseEqualizer(PROAKIS_C, "qpsk", 1, waveform=tq.CyclicPrefix(2))


def test_one_of_the_papers_frames_decodes_in_under_300_mb():
    program = """
import numpy as np
from gnuradio import turboeq as tq
link = tq.Link(tq.TurboCode(1 << 18, 0o25, 0o7), "bpsk")
bits, noise_var = np.random.default_rng(0).integers(0, 2, 1 << 18, np.uint8), 3 * 10**-0.23
samples = tq.Noise(noise_var).apply(tq.StaticChannel("proakis_c").apply(link.transmit(bits)))
equalizer = tq.MapEqualizer("proakis_c", "bpsk", noise_var)
receiver = tq.TurboReceiver(link, equalizer, 20, inner_iterations=[2, 2, 2, 4])
receiver.receive(samples)
print(np.count_nonzero(receiver.flush().bits != bits))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    errors, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", program]).split())
    assert errors <= 2
    assert kilobytes < 300_000


def test_stopping_early_leaves_no_error_floor(rng):
    link = tq.Link(tq.ConvolutionalCode(1534, (0o7, 0o5)), "8psk", waveform=tq.CyclicPrefix(4))
    bits, noise_var = random_bits(rng, 200, 1534), 0.04
    samples = through(rng, link.transmit(bits), PROAKIS_C, noise_var)
    equalizer = tq.EpEqualizer(PROAKIS_C, "8psk", noise_var, waveform=link.waveform)
    out = tq.TurboReceiver(link, equalizer, 10).receive(samples)
    assert np.count_nonzero((out.bits != bits).any(1)) <= 1
    assert out.iterations.mean() < 5
