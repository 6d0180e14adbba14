#pragma once

#include <gnuradio/turboeq/kernels/types.h>

#include <vector>

namespace gr::turboeq::kernels
{

/// y[k] = sum over l of taps[l] x[k - l], for k < count. x starts with length - 1 earlier samples.
/// An output's rounding does not depend on where in the call it lies.
void convolve(const cf32* x, size_t count, const cf32* taps, size_t length, cf32* y);

/// out[l] = sum over k < count of y[k] conj(x[k - l]), for l < length, with x as for convolve().
void correlate(const cf32* x, size_t count, const cf32* y, size_t length, cf32* out);

/// A real filter that gives its output at any instant.
class sampler
{
public:
    /// `bank` has `phases` + 1 rows: row p is the filter for an instant p / phases of a sample
    /// after the middle one of the samples that it covers, which is number (width - 1) / 2.
    sampler(const std::vector<float>& bank, size_t phases);

    /// out[k] = (filtered x at first + k step, less offset) exp(-j 2 pi (phase + k frequency)).
    /// Outside x there is silence. With `mix_first`, x is turned before it is filtered, which costs
    /// more, and keeps a signal that lies far from 0 inside the filter.
    void sample(const cf32* x, size_t size, double first, double step, cf32 offset, double phase,
                double frequency, size_t count, cf32* out, bool mix_first = false) const;

private:
    size_t phases_, middle_, width_;
    std::vector<float> bank_; // each tap twice, rows padded to whole vectors
};

} // namespace gr::turboeq::kernels
