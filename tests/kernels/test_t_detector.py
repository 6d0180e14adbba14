import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.training.weight_forms import TiedWeights
from support import brute_force
from support.signals import COMPLEX_TAPS, PROAKIS_C, noise, random_bits, through


def model(samples, filter, weights, delay, width, memory, prior):
    """The detector's definition in double precision, by brute force over all symbols."""
    count = len(samples)
    z = np.convolve(samples, filter)[delay : delay + count]
    words = brute_force.all_words((count + memory) * width)
    metrics = 0
    for k in range(count):
        digits = words[:, k * width : (k + memory + 1) * width]
        edges = digits @ (1 << np.arange(digits.shape[1])[::-1])
        metrics = metrics + np.array([z[k].real, z[k].imag, 1]) @ weights[:, edges]
    return brute_force.extrinsic(words[:, memory * width :], metrics, prior)


@pytest.mark.parametrize("scale", [1, 40, 2000], ids=["single", "double", "log"])
@pytest.mark.parametrize(
    ("name", "memory", "count"),
    [
        ("bpsk", 0, 5),
        ("bpsk", 1, 6),
        ("bpsk", 5, 4),
        ("qpsk", 0, 4),
        ("qpsk", 2, 3),
        ("8psk", 1, 2),
    ],
)
def test_backpropagation_equals_finite_differences(
    instruction_set, rng, name, memory, count, scale
):
    detector = tq.TDetector(name, memory, filter_length=3, delay=1)
    detector.settings.tolerance = 1.1  # keep the edge symbols, as the model does
    detector.filter = noise(rng, 3)
    detector.weights = rng.normal(0, scale, detector.weights.shape)
    width = detector.constellation.bits_per_symbol
    prior, d_llr = rng.normal(size=(2, count * width)).astype(np.float32)
    samples = noise(rng, count).astype(np.complex64)
    point = {
        "samples": samples.astype(complex),
        "filter": detector.filter.astype(complex),
        "weights": detector.weights.astype(float),
    }

    def llr_at(**changed):
        return model(**{**point, **changed}, delay=1, width=width, memory=memory, prior=prior)

    brute_force.assert_llrs_close(detector.forward(samples, prior), llr_at())
    gradient = detector.backward(d_llr)
    for key, value in point.items():
        for _ in range(3):
            way = rng.normal(size=value.shape) if key == "weights" else noise(rng, len(value))
            slope = (
                d_llr
                @ (llr_at(**{key: value + 1e-7 * way}) - llr_at(**{key: value - 1e-7 * way}))
                / 2e-7
            )
            found = np.vdot(getattr(gradient, key), way).real
            assert found == pytest.approx(
                slope, rel=5e-3, abs=2e-3 * (1 if key == "weights" else scale)
            )


def test_gradient_of_a_long_frame_equals_finite_differences(rng):
    detector = tq.TDetector("qpsk", 2)
    detector.set_channel(COMPLEX_TAPS, 0.5)
    detector.weights = detector.weights
    samples, d_llr, way = noise(rng, 333), rng.normal(size=666), noise(rng, 333)
    detector.forward(samples)
    found = np.vdot(detector.backward(d_llr).samples, way).real
    slope = (
        d_llr
        @ (detector.equalize(samples + 3e-3 * way) - detector.equalize(samples - 3e-3 * way))
        / 6e-3
    )
    assert found == pytest.approx(slope, rel=0.01)


def test_backward_needs_a_forward():
    with pytest.raises(ValueError, match="needs a forward"):
        tq.TDetector("qpsk").backward([])


@pytest.mark.parametrize(
    ("esn0_db", "reference"),
    [(6, [0.75, 0.80, 0.86, 0.89]), (10, [0.96, 1.07, 1.34, 1.49]), (12, [1.07, 1.21, 1.61, 1.80])],
)
def test_known_channel_information_matches_the_reference(rng, esn0_db, reference):
    bits, noise_var = random_bits(rng, 120_000), 10 ** (-esn0_db / 10)
    samples = through(rng, tq.Constellation("qpsk").map(bits), PROAKIS_C, noise_var)
    equalizers = [
        tq.ShorteningEqualizer(PROAKIS_C, "qpsk", noise_var, memory) for memory in (0, 1, 2)
    ]
    equalizers.append(tq.MapEqualizer(PROAKIS_C, "qpsk", noise_var))
    found = [2 * tq.mutual_information(e.equalize(samples), bits) for e in equalizers]
    np.testing.assert_allclose(found, reference, atol=0.03)


@pytest.mark.parametrize("esn0_db", [5, 30, 60])
def test_shortening_with_the_whole_memory_is_map(instruction_set, rng, esn0_db):
    noise_var = 10 ** (-esn0_db / 10)
    samples = through(
        rng, tq.Constellation("qpsk").map(random_bits(rng, 600)), COMPLEX_TAPS, noise_var
    )
    short = tq.ShorteningEqualizer(COMPLEX_TAPS, "qpsk", noise_var, 2, filter_length=200).equalize(
        samples
    )
    best = tq.MapEqualizer(COMPLEX_TAPS, "qpsk", noise_var).equalize(samples)
    np.testing.assert_allclose(short[:400], best[:400], rtol=2e-3, atol=0.05)


@pytest.mark.parametrize("memory", [0, 2, 4])
def test_shortening_is_never_confidently_wrong_at_60_db(rng, memory):
    bits = random_bits(rng, 4000)
    samples = through(rng, tq.Constellation("qpsk").map(bits), PROAKIS_C, 1e-6)
    llr = tq.ShorteningEqualizer(PROAKIS_C, "qpsk", 1e-6, memory).equalize(samples)
    assert (llr * (2.0 * bits - 1)).min() > -10
    assert tq.mutual_information(llr, bits) > 0.9


def test_tied_weights_for_a_channel_are_the_same_detector(rng):
    tied, plain = tq.TDetector("qpsk", 2, 14, 9), tq.TDetector("qpsk", 2, 12, 7)
    form = TiedWeights(tied)
    tied.filter, numbers = form.for_channel(COMPLEX_TAPS.astype(np.complex64), 0.2)
    tied.weights = form.weights(numbers.astype(np.float32))
    plain.set_channel(COMPLEX_TAPS, 0.2)
    samples = noise(rng, 200)
    np.testing.assert_allclose(
        tied.equalize(samples)[80:-80], plain.equalize(samples)[80:-80], atol=0.01
    )
