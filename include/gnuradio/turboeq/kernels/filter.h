#pragma once

#include <gnuradio/turboeq/kernels/types.h>

namespace gr::turboeq::kernels
{

/// y[k] = sum over l of taps[l] x[k - l], for k < count. x starts with length - 1 earlier samples.
/// An output's rounding does not depend on where in the call it lies.
void convolve(const cf32* x, size_t count, const cf32* taps, size_t length, cf32* y);

/// out[l] = sum over k < count of y[k] conj(x[k - l]), for l < length, with x as for convolve().
void correlate(const cf32* x, size_t count, const cf32* y, size_t length, cf32* out);

} // namespace gr::turboeq::kernels
