"""Equalizers for taps and noise that change with every symbol, against exact answers."""

import numpy as np
import pytest
from gnuradio import turboeq as tq
from gnuradio.turboeq.conventions import kernels
from gnuradio.turboeq.training.doppler import fit_at, spacing_of
from scipy.interpolate import BSpline
from support import brute_force
from support.signals import COMPLEX_TAPS, noise, random_bits, through


def random_channel(rng, count, branches, length):
    """Taps, noise levels, samples, and the whitened matrix and samples of the same channel."""
    taps = noise(rng, count * branches * length, 1 / length).reshape(count, branches, length)
    levels = rng.uniform(0.2, 1, (count, branches))
    levels[count // 2, 0] = np.inf
    samples = noise(rng, count * branches).reshape(count, branches)
    size = count + length - 1
    matrix = sum(
        taps[..., lag, None] * np.eye(count, size, length - 1 - lag)[:, None]
        for lag in range(length)
    )
    scale = levels**-0.5
    return (
        taps,
        levels,
        samples,
        (matrix * scale[..., None]).reshape(-1, size),
        (samples * scale).ravel(),
    )


@pytest.mark.parametrize(
    ("name", "count", "branches", "length"),
    [
        ("bpsk", 10, 1, 5),
        ("qpsk", 5, 3, 3),
        ("8psk", 3, 2, 2),
        ("bpsk", 8, 16, 1),
        ("16qam", 2, 1, 2),
    ],
)
@pytest.mark.parametrize("silent_start", [True, False])
@pytest.mark.parametrize("max_log", [False, True])
def test_map_equals_brute_force(
    instruction_set, rng, name, count, branches, length, silent_start, max_log
):
    points = tq.Constellation(name)
    taps, levels, samples, matrix, white = random_channel(rng, count, branches, length)
    earlier = 0 if silent_start else (length - 1) * points.bits_per_symbol
    prior = rng.normal(0, 2, count * points.bits_per_symbol).astype(np.float32)
    words = brute_force.all_words(earlier + len(prior))
    symbols = brute_force.symbols_of(words, points.points)
    metrics = -np.sum(np.abs(white - symbols @ matrix[:, -symbols.shape[1] :].T) ** 2, 1)
    combine = np.max if max_log else brute_force.logsumexp
    exact = brute_force.extrinsic(words, metrics, np.pad(prior, (earlier, 0)), combine)[earlier:]
    equalizer = tq.MapEqualizer(taps, name, levels, max_log=max_log)
    found = equalizer.equalize_window(samples.astype(np.complex64), prior, silent_start, 1e9)
    np.testing.assert_allclose(found, exact, atol=2e-3)


def dense_estimates(matrix, white, mean, variance):
    """Each symbol's unbiased MMSE estimate without its own prior, and its error variance."""
    found = []
    for index, column in enumerate(matrix.T):
        others = matrix * (np.arange(len(mean)) != index)
        weights = np.linalg.solve(np.eye(len(white)) + others * variance @ others.conj().T, column)
        gain = np.vdot(weights, column).real
        found.append((np.vdot(weights, white - others @ mean) / gain, 1 / gain))
    return np.array([each[0] for each in found]), np.array([each[1] for each in found])


@pytest.mark.parametrize(("count", "branches", "length"), [(40, 2, 3), (50, 1, 9), (45, 2, 21)])
def test_mmse_ep_and_a_detector_without_memory_equal_dense_matrices(
    instruction_set, rng, count, branches, length
):
    points = tq.Constellation("16qam")
    taps, levels, samples, matrix, white = random_channel(rng, count, branches, length)
    matrix, prior = matrix[:, length - 1 :], rng.normal(0, 1, 4 * count)
    mean, variance = points.soft_symbols(prior)
    estimate, error = dense_estimates(matrix, white, mean, variance)
    exact = points.demap(estimate, error, prior)
    for equalizer in (
        tq.MmseEqualizer(taps, points, levels),
        tq.ShorteningEqualizer(taps, points, levels, 0),
    ):
        np.testing.assert_allclose(equalizer.equalize(samples, prior), exact, atol=5e-3)

    # One step of expectation propagation: the demapper's posterior over the estimate.
    bits = brute_force.all_words(4)
    odds = np.exp(
        prior.reshape(-1, 4) @ bits.T
        - np.abs(estimate[:, None] - points.points) ** 2 / error[:, None]
    )
    odds /= odds.sum(1, keepdims=True)
    believed = odds @ points.points
    spread = np.sum(odds * np.abs(points.points - believed[:, None]) ** 2, 1)
    divisible = spread < 0.9 * error
    variance = np.where(divisible, 1 / (1 / spread - 1 / error), spread)
    mean = np.where(divisible, variance * (believed / spread - estimate / error), believed)
    exact = points.demap(*dense_estimates(matrix, white, mean, variance), prior)
    found = tq.EpEqualizer(taps, points, levels, self_iterations=1, damping=0).equalize(
        samples, prior
    )
    np.testing.assert_allclose(found, exact, atol=5e-3)


def test_constant_rows_equal_the_fixed_map_equalizer_on_a_long_frame(rng):
    samples = through(
        rng, tq.Constellation("qpsk").map(random_bits(rng, 20_000)), COMPLEX_TAPS, 0.2
    )
    fixed = tq.MapEqualizer(COMPLEX_TAPS, "qpsk", 0.2).equalize(samples)
    for taps in COMPLEX_TAPS[None], np.tile(COMPLEX_TAPS, (len(samples), 1)):
        found = tq.MapEqualizer(taps, "qpsk", 0.2).equalize(samples)
        np.testing.assert_allclose(found, fixed, atol=5e-3)


@pytest.mark.parametrize(
    "kind", [tq.MapEqualizer, tq.ShorteningEqualizer, tq.MmseEqualizer, tq.EpEqualizer]
)
def test_an_erased_impulse_is_as_if_it_were_not_there(kind, rng):
    samples = through(rng, tq.Constellation("qpsk").map(random_bits(rng, 200)), COMPLEX_TAPS, 0.05)
    hit = np.arange(100) == 40
    equalizer = kind(COMPLEX_TAPS, "qpsk", np.where(hit, np.inf, 0.05))
    clean = equalizer.equalize(samples)
    np.testing.assert_array_equal(equalizer.equalize(samples + 1e3 * hit), clean)
    equalizer.set_channel(COMPLEX_TAPS[None], 0.05)
    np.testing.assert_array_equal(equalizer.equalize(np.where(hit, np.nan, samples)), clean)


@pytest.mark.parametrize(
    ("taps", "noise_var", "samples", "message"),
    [
        (np.ones((5, 2)), 1, np.ones(6), "taps are for 5 symbols.*have 6"),
        (np.ones((1, 2, 2)), 1, np.ones(6), "for 2 branches.*have 1"),
        ([1, 1], np.ones(4), np.ones(6), "noise levels are for 4 symbols"),
        (np.ones((2, 2)), [1, -7], np.ones(2), "noise_var must be positive.*-7"),
        (np.full((2, 2), np.nan), 1, np.ones(2), "taps must be finite"),
        (np.ones((2, 17, 2)), 1, np.ones(2), "16 branches"),
    ],
)
def test_shapes_that_do_not_fit_are_named(taps, noise_var, samples, message):
    with pytest.raises(ValueError, match=message):
        tq.EpEqualizer(taps, "qpsk", noise_var).equalize(samples)


@pytest.mark.parametrize(("count", "rung", "rank"), [(300, 11, 3), (700, 19, 1), (70, 6, 6)])
def test_the_smoother_equals_gaussian_regression(instruction_set, rng, count, rung, rank):
    branches, length, spacing = 2, 3, spacing_of(rung)
    shapes = np.linalg.qr(noise(rng, 36).reshape(6, 6))[0][:rank] * rng.uniform(0.2, 1, (rank, 1))
    symbols, samples = noise(rng, count + length - 1), noise(rng, branches * count)
    weight = rng.uniform(0, 3, branches * count)
    smoother = kernels.TapSmoother(samples, weight, symbols, branches, shapes)
    evidence = fit_at(smoother, rung, count, rank)
    taps, error, parameters = smoother.result()

    knots = (count - 1) // spacing + 4
    basis = BSpline.design_matrix((np.arange(count) + 0.5) / spacing, np.arange(-3, knots + 1), 3)
    # The knots' autocorrelation: given for four lags, and continued by Yule and Walker.
    lags = list(np.sinc(np.arange(4) / 2) + 1e-4 * (np.arange(4) == 0))
    toeplitz = np.abs(np.arange(knots)[:, None] - np.arange(knots))
    steps = np.linalg.solve(np.array(lags)[toeplitz[:3, :3]], lags[1:])
    while len(lags) < knots:
        lags.append(steps @ lags[:-4:-1])
    covariance = np.kron(np.array(lags)[toeplitz], np.eye(rank))
    to_taps = np.einsum("tk,rcl->cltkr", basis.toarray(), shapes.reshape(rank, branches, length))
    to_taps = to_taps.reshape(branches, length, count, -1)
    delayed = np.array([symbols[length - 1 - lag :][:count] for lag in range(length)])
    design = np.einsum("cltu,lt->ctu", to_taps, delayed).reshape(branches * count, -1)
    gram, right = design.conj().T * weight @ design, design.conj().T * weight @ samples
    posterior = np.linalg.inv(gram + np.linalg.inv(covariance))

    np.testing.assert_allclose(taps, (to_taps @ posterior @ right).ravel(), atol=1e-3)
    expected = np.einsum("cltu,cltu->t", to_taps @ posterior, to_taps.conj()).real
    np.testing.assert_allclose(error, expected, rtol=5e-3)
    assert parameters == pytest.approx(np.trace(posterior @ gram).real, rel=2e-3)
    occam = np.linalg.slogdet(np.eye(len(gram)) + covariance @ gram)[1]
    assert evidence == pytest.approx(np.vdot(right, posterior @ right).real - occam, abs=0.02)
