#pragma once

#include <gnuradio/turboeq/kernels/types.h>

namespace gr::turboeq::kernels
{

/// A radial basis function equalizer: each symbol is judged from `window` samples alone, summing
/// over every pattern of the symbols that those depend on. The `feedback` oldest of them are taken
/// from earlier decisions instead.
struct rbf_equalizer {
    static constexpr size_t max_centre_bits = 22;

    /// `bits` a symbol and `length` symbols in the channel's memory, the present one included.
    /// Symbol k - delay is judged from samples k - window + 1 to k.
    rbf_equalizer(size_t bits, size_t length, size_t window, size_t delay, size_t feedback);

    /// `outputs` is the clean sample for each pattern of `length` symbols, the newest in the low
    /// digit. With `silent_start` it is preceded by such a table for each of the first length - 1
    /// samples; otherwise those samples are not used. `prior` may be null.
    void equalize(const cf32* samples, size_t count, const cf32* outputs, bool silent_start,
                  float noise_var, const float* prior, float limit, float* llr) const;

    size_t patterns() const { return size_t(1) << bits * length; }
    size_t free_symbols() const { return length + window - 1 - feedback; }

    size_t bits, length, window, delay, feedback;
};

} // namespace gr::turboeq::kernels
