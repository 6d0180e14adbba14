#include <gnuradio/turboeq/kernels/t_detector.h>

#include "cholesky.h"

namespace gr::turboeq::kernels
{

// With y the filter's input and x the symbols on an edge, the best target u minimises the error
// u^H E u of estimating u^H x from y, and is scaled so that this error has unit variance.
void design_shortener(const cf32* taps, size_t tap_count, double noise_var, double energy,
                      size_t memory, size_t length, size_t delay, cf32* filter, cf32* target)
{
    require(noise_var > 0 && energy > 0 && delay < length, "no shortener for these values");
    const size_t n = length, m = memory + 1;
    thread_local split_matrix matrix;
    split_matrix& joint = matrix;
    thread_local std::vector<cf64> lag_memory;
    lag_memory.assign(n, 0.0);
    cf64* const lags = lag_memory.data();
    for (size_t d = 0; d < std::min(n, tap_count); ++d)
        for (size_t l = d; l < tap_count; ++l)
            lags[d] += energy * cf64(taps[l - d]) * std::conj(cf64(taps[l]));
    // The floor keeps the covariance positive definite in double precision.
    lags[0] += std::max(noise_var, 1e-10 * lags[0].real());

    // The covariance of [y; x], with x oldest first. The last row of its inverse Cholesky factor
    // whitens the newest symbol given all else: its two parts are the filter and the target.
    joint.resize(n + m, n + m);
    for (size_t j = 0; j < n; ++j) {
        for (size_t i = j; i < n; ++i)
            joint.set(i, j, lags[i - j]);
        for (size_t i = 0; i < m; ++i) {
            const size_t l = delay + memory - i - j;
            joint.set(n + i, j, l < tap_count ? energy * std::conj(cf64(taps[l])) : 0.0);
        }
    }
    for (size_t j = n; j < n + m; ++j)
        for (size_t i = j; i < n + m; ++i)
            joint.set(i, j, i == j ? energy : 0.0);
    require(eliminate(joint, n + m), "the channel's taps must be finite");

    thread_local std::vector<double> solution;
    solution.resize(2 * (n + m));
    double *const re = solution.data(), *const im = re + n + m;
    for (size_t j = n + m; j-- > 0;) {
        const double *const a = joint.re(j), *const b = joint.im(j), scale = 1 / a[j];
        double x = j == n + memory, y = 0;
        for (size_t i = n + memory; i > j;
             --i) { // the newest unknown last, to shorten the wait for it
            x -= re[i] * a[i] - im[i] * b[i];
            y -= re[i] * b[i] + im[i] * a[i];
        }
        re[j] = x * scale, im[j] = y * scale;
    }
    for (size_t i = 0; i < n; ++i)
        filter[i] = cf32(-re[i], -im[i]);
    for (size_t i = 0; i < m; ++i)
        target[i] = cf32(re[n + memory - i], im[n + memory - i]);
}

} // namespace gr::turboeq::kernels
