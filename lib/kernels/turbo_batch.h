#pragma once

#include <gnuradio/turboeq/kernels/turbo_code.h>

namespace gr::turboeq::kernels
{

struct turbo_layout {
    const trellis& graph;
    const std::vector<int32_t>& interleaver;
    const std::vector<int32_t> (&places)[2];
    size_t n;
    turbo_options options;
};

/// A frame has decoded when its two decoders agree and expect fewer wrong bits than this.
constexpr float turbo_errors_allowed = 1e-2f;

/// Decodes what it can of a job with a frame in each SIMD lane, and marks those frames in `done`.
/// The others are those too few to fill the lanes, or for which single precision was not exact.
void decode_turbo_batches(const turbo_layout& code, const decoding& job, std::vector<bool>& done);

} // namespace gr::turboeq::kernels
