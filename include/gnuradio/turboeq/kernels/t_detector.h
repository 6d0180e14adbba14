#pragma once

#include <gnuradio/turboeq/kernels/mapping.h>
#include <gnuradio/turboeq/kernels/siso.h>

namespace gr::turboeq::kernels
{

/// The parameters of a T-Detector: z[k] = sum over i of filter[i] r[k + delay - i] is the trellis
/// engine's observation, and `weights` are its edge weights.
struct detector_weights {
    const cf32* filter;
    size_t length, delay;
    const float* weights;
    size_t weight_sets = 1;
    /// Near an end of the samples the filter lacks input. A z is left out where the idle taps
    /// hold more than this share of the filter's energy.
    float tolerance;
};

/// A filter and a trellis of symbols, with backpropagation through both.
class t_detector
{
public:
    t_detector(size_t bits, size_t memory) : engine_(trellis::of_symbols(bits, memory)) {}

    const siso& engine() const { return engine_; }
    const trellis& graph() const { return engine_.graph(); }

    /// One extrinsic LLR per bit of `count` symbols. From `options` come the priors, limit,
    /// max_log and keep. With `silent_start`, nothing was received before the first sample.
    void forward(const cf32* samples, size_t count, const detector_weights& parameters,
                 bool silent_start, siso_frame options, float* llr);

    /// Differentiates the last forward() that had `keep` set. Complex derivatives are
    /// d/dRe + j d/dIm. d_samples may be null.
    void backward(const float* d_llr, cf32* d_filter, float* d_weights, cf32* d_samples);

    size_t kept_samples() const { return count_; }
    size_t kept_filter_length() const { return filter_.size(); }

private:
    siso engine_;
    std::vector<cf32> padded_, filter_;
    size_t count_ = 0, delay_ = 0, first_ = 0, steps_ = 0;
};

/// Edge weights, 3 x size^length, of the metric
///     -|z - sum over i of target[i] a[k - i]|^2 + energy_bonus |a[k]|^2, less its term in |z|^2.
void target_weights(const constellation& symbols, const cf32* target, size_t length,
                    float energy_bonus, float* weights);

/// The channel-shortening filter (`length` taps, advanced by `delay`) and target (memory + 1 taps)
/// that carry the most information for Gaussian symbols of mean energy `energy`, after Rusek and
/// Prlja. They belong with target_weights() and an energy_bonus of 1 / energy.
void design_shortener(const cf32* taps, size_t tap_count, double noise_var, double energy,
                      size_t memory, size_t length, size_t delay, cf32* filter, cf32* target);

} // namespace gr::turboeq::kernels
