import numpy as np
import pytest
from gnuradio import turboeq as tq
from support import brute_force
from support.signals import noise, random_bits, receive_all, through


def basis(waveform, blocks):
    """Row (n, m) is the paper's g[k - nN] exp(j 2 pi m k / M)."""
    size, hop = waveform.subcarriers, waveform.hop
    k = np.arange((blocks - 1) * hop + size)
    pulses = [np.pad(waveform.pulse, (n * hop, len(k) - n * hop - size)) for n in range(blocks)]
    return np.array(
        [pulse * np.exp(2j * np.pi * m * k / size) for pulse in pulses for m in range(size)]
    )


@pytest.mark.parametrize(
    ("size", "hop", "pulse"),
    [
        (192, 128, "rect"),
        (160, 128, "obe"),
        (8, 8, "obe"),
        (13, 7, np.arange(1, 14)),
        (1, 1, "rect"),
    ],
)
def test_modulator_and_demodulator_equal_equations_1_and_2(rng, size, hop, pulse):
    waveform = tq.MulticarrierFtn(size, hop, pulse)
    rows, symbols = basis(waveform, 5), noise(rng, 5 * size)
    samples = noise(rng, rows.shape[1])
    assert np.linalg.norm(waveform.pulse) == pytest.approx(1)
    np.testing.assert_allclose(
        waveform.modulate(symbols.reshape(5, size)), symbols @ rows, atol=3e-6
    )
    np.testing.assert_allclose(
        waveform.demodulate(samples).ravel(), rows.conj() @ samples, atol=3e-6
    )


@pytest.mark.parametrize(("size", "slope"), [(160, -0.398), (192, -0.72)])
def test_the_obe_pulse_has_the_reference_slope(size, slope):
    np.testing.assert_allclose(
        tq.MulticarrierFtn(size, 128, "obe").pulse,
        tq.MulticarrierFtn(size, 128, "obe", edge_slope=slope).pulse,
        atol=2e-4,
    )


@pytest.mark.parametrize("method", ["zero_forcing", "mmse"])
def test_the_equalizer_equals_the_matrix_solution(rng, method):
    waveform, points = tq.MulticarrierFtn(12, 8, "obe"), tq.Constellation("qpsk")
    rows = basis(waveform, 4)
    samples = noise(rng, 36)
    prior = rng.normal(0, 2, 96).astype(np.float32)
    mean, variance = points.soft_symbols(prior)
    variance = variance.reshape(4, 12).mean(1).repeat(12)
    expected = []
    for block in range(4):
        own, seen = np.arange(12) + 12 * block, slice(8 * block, 8 * block + 12)
        matrix, others = rows[own, seen].T, np.delete(rows, own, 0)[:, seen].T
        disturbance = 0.3 * np.eye(12) + others * np.delete(variance, own) @ others.conj().T
        weights = np.linalg.inv(matrix)
        if method == "mmse":
            weights = matrix.conj().T @ np.linalg.inv(
                disturbance + variance[own[0]] * matrix @ matrix.conj().T
            )
            weights /= np.diag(weights @ matrix)[:, None]
        leak = weights @ matrix - np.eye(12)
        errors = np.diag(
            weights @ disturbance @ weights.conj().T + variance[own[0]] * leak @ leak.conj().T
        ).real
        estimates = mean[own] + weights @ (samples - mean @ rows)[seen]
        expected += [
            brute_force.equalized(y, points.points, [1], v, p)
            for y, v, p in zip(estimates, errors, prior.reshape(48, 2)[own], strict=True)
        ]
    brute_force.assert_llrs_close(
        tq.FtnEqualizer(waveform, "qpsk", 0.3, method).equalize(samples, prior), np.ravel(expected)
    )


@pytest.mark.parametrize(
    ("pulse", "method", "reference"),
    [("rect", "zero_forcing", (3.4e-2, 1.1e-3)), ("obe", "mmse", (1.2e-2, 2.4e-4))],
)
def test_ber_at_5_db_matches_the_reference(rng, pulse, method, reference):
    waveform, noise_var = tq.MulticarrierFtn(192, 128, pulse), 2 * 10**-0.5
    link = tq.Link(tq.ConvolutionalCode(196_606, (0o7, 0o5)), "bpsk", waveform=waveform)
    bits = random_bits(rng, 16, link.code.k)
    receiver = tq.TurboReceiver(
        link, tq.FtnEqualizer(waveform, "bpsk", noise_var, method), 6, keep_iterations=True
    )
    ber = np.mean(
        receiver.receive(through(rng, link.transmit(bits), [1], noise_var)).bits_by_iteration
        != bits[:, None],
        (0, 2),
    )
    np.testing.assert_allclose(ber[:2], reference, rtol=0.3)
    assert ber[-1] == pytest.approx(7.7e-5, rel=0.5)


@pytest.mark.parametrize("noise_var", [0.1, 1e-5])
@pytest.mark.parametrize("taps", [[0.5j], [0.8, *[0] * 6, 0.4 + 0.4j], [0.7, *[0] * 40, -0.7]])
def test_a_known_multipath_channel(rng, taps, noise_var):
    waveform = tq.MulticarrierFtn(160, 128, "obe")
    link = tq.Link(tq.ConvolutionalCode(16_000), "qpsk", waveform=waveform)
    bits, noise_var = random_bits(rng, 3, 16_000), noise_var * np.linalg.norm(taps) ** 2
    samples = through(rng, link.transmit(bits), taps, noise_var)
    equalizer = tq.FtnEqualizer(waveform, "qpsk", noise_var, taps=taps)
    first = receive_all(tq.TurboReceiver(link, equalizer, 1), samples)[2]
    assert tq.mutual_information(first, link.code.encode(bits)) == pytest.approx(
        tq.mutual_information(first), abs=0.03
    )
    assert np.count_nonzero(receive_all(tq.TurboReceiver(link, equalizer), samples)[0] != bits) < 5


def test_ofdm_is_an_inverse_dft_with_a_prefix(rng):
    waveform = tq.Ofdm(16, 3)
    link = tq.Link(tq.Uncoded(64), "qpsk", interleaver="none", waveform=waveform)
    bits = random_bits(rng, 64)
    blocks = np.fft.ifft(link.constellation.map(bits).reshape(2, 16)) * 4
    np.testing.assert_allclose(
        link.transmit(bits), np.hstack([blocks[:, -3:], blocks]).ravel(), atol=1e-6
    )
    llr = tq.MmseEqualizer([1, 0, 0.5j], "qpsk", 1e-3, waveform=waveform).equalize(
        through(rng, link.transmit(bits), [1, 0, 0.5j], 1e-3)
    )
    np.testing.assert_array_equal(llr > 0, bits)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tq.MulticarrierFtn(256, 128), "more than two blocks overlap"),
        (lambda: tq.MulticarrierFtn(100, 128), "gaps"),
        (lambda: tq.MulticarrierFtn(4, 3, [1, 1, 1]), "4 real numbers"),
        (lambda: tq.MulticarrierFtn(4, 3, [1, 0, 0, 1]), "gaps"),
        (
            lambda: tq.FtnEqualizer(
                tq.MulticarrierFtn(4, 3, [1, 1, 1, 0]), "bpsk", 1, "zero_forcing"
            ),
            "divides by the pulse",
        ),
        (
            lambda: tq.FtnEqualizer(tq.MulticarrierFtn(4, 3), "bpsk", 1, taps=[1] * 4),
            "shorter than the hop",
        ),
        (lambda: tq.MulticarrierFtn().demodulate(np.zeros(200)), "not 200"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(make, message):
    with pytest.raises(ValueError, match=message):
        make()
