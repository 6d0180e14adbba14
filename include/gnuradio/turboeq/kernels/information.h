#pragma once

#include <gnuradio/turboeq/kernels/types.h>

namespace gr::turboeq::kernels
{

/// Mutual information per bit, 1 - mean log2(1 + exp(-LLR towards the sent bit)). With no `bits`,
/// what that would be on average if the LLRs are right.
float mutual_information(const float* llr, const uint8_t* bits, size_t count);

/// The number of wrong decisions to expect, if these a-posteriori LLRs are right.
float expected_errors(const float* llr, size_t count);

} // namespace gr::turboeq::kernels
