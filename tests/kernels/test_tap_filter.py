import numpy as np
from gnuradio.turboeq.conventions import kernels
from support.signals import COMPLEX_TAPS, noise, through


def test_equals_a_textbook_kalman_filter(instruction_set, rng):
    size, noise_var = 3, 0.1
    tracked = kernels.TapFilter(np.zeros(size), 0.5, 1e-4)
    state = np.zeros(2 * size, complex)
    covariance = np.diag([0.5] * size + [1e-4] * size).astype(complex)
    move = np.eye(2 * size) + 40 * np.eye(2 * size, k=size)
    for unsure in (0.3, 0, 0.3, 0):
        mean, variance = noise(rng, 42), rng.uniform(0, unsure, 42)
        samples = through(rng, mean, COMPLEX_TAPS, noise_var)
        tracked.update(samples, mean, variance, 2, 42, noise_var)

        rows = np.hstack(
            [np.column_stack([mean[2 - d : 42 - d] for d in range(size)]), np.zeros((40, size))]
        )
        power = np.abs(state[:size]) ** 2 + covariance.diagonal()[:size].real
        blurred = noise_var + np.convolve(variance, power, "valid")
        gain = (
            covariance
            @ rows.conj().T
            @ np.linalg.inv(rows @ covariance @ rows.conj().T + np.diag(blurred))
        )
        state = move @ (state + gain @ (samples[2:] - rows @ state))
        covariance = move @ (covariance - gain @ rows @ covariance) @ move.T

        tracked.predict(40, 0)
        taps, doubt = tracked.estimate()
        np.testing.assert_allclose(taps, state[:size], atol=1e-4)
        np.testing.assert_allclose(doubt, covariance.diagonal()[:size].real.sum(), rtol=1e-3)


def test_bad_samples_change_nothing(rng):
    tracked = kernels.TapFilter(COMPLEX_TAPS, 0.5, 1e-4)
    assert tracked.update(np.full(20, np.nan), noise(rng, 20), np.zeros(20), 2, 20, 0.1)[0] == 0
    np.testing.assert_allclose(tracked.estimate()[0], COMPLEX_TAPS, rtol=1e-6)
