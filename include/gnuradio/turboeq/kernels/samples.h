#pragma once

#include <gnuradio/turboeq/kernels/types.h>

namespace gr::turboeq::kernels
{

/// Signed integers of `width` bytes (1, 2 or 4), in this machine's byte order, to floats with a
/// full range of -1 to 1.
void integers_to_floats(const void* integers, size_t width, size_t count, float* out);

} // namespace gr::turboeq::kernels
