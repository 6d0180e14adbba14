// Equalizing a channel whose taps and noise change from symbol to symbol, on any number of
// branches.
#pragma once

#include <gnuradio/turboeq/kernels/mapping.h>
#include <gnuradio/turboeq/kernels/siso.h>

namespace gr::turboeq::kernels
{

/// Branch c of symbol period t holds the sum over l of taps[c][l][t] a[t - l], and noise. A branch
/// is an antenna, or one of several samples per symbol. Time runs fastest in every array.
struct moving_taps {
    size_t branches, length, count;
    /// branches x length x count.
    const cf32* taps;
};

/// All that some samples say about the symbols: the banded matrix H^H W H and the vector H^H W r.
/// It covers the `count` symbols of the samples, and the length - 1 before them.
class symbol_likelihood
{
public:
    /// `samples` and their `weight`, which is 1 / noise variance, are branches x count. A sample
    /// that is not usable() is an erasure. With `silent_start`, no symbols came before.
    symbol_likelihood(const moving_taps& channel, const cf32* samples, const float* weight,
                      bool silent_start, float energy);

    size_t count() const { return count_; }

    /// For each symbol, the unbiased MMSE estimate that owes nothing to its own prior, and that
    /// estimate's error variance. The priors are Gaussian, each with its own mean and variance.
    void estimate(const cf32* mean, const float* variance, cf32* estimate, float* error) const;

    /// Extrinsic LLRs by a trellis of symbols. From `options` come the priors, limit and max_log.
    ///
    /// It is exact if the trellis remembers length - 1 symbols. A shorter one gets Rusek and
    /// Prlja's channel shortening, worked out anew for each symbol and with the priors' help.
    void detect(const siso& engine, const constellation& symbols, siso_frame options,
                float* llr) const;

private:
    struct posterior;
    /// The Gaussian posterior, with `kept` diagonals of its covariance below the main one.
    bool infer(const cf32* mean, const float* variance, float least_variance, size_t kept,
               posterior& found) const;

    size_t count_, earlier_;
    float energy_;
    /// For each diagonal from the main one down, and then for H^H W r: real parts, imaginary parts.
    std::vector<float> planes_;
};

/// The clean samples for symbols of these means, and the power that their variances leave unknown.
/// `mean` and `variance` start length - 1 symbols early. Both outputs are branches x count.
void predict_samples(const moving_taps& channel, const cf32* mean, const float* variance,
                     cf32* samples, float* blur);

} // namespace gr::turboeq::kernels
