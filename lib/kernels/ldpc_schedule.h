#pragma once

#include "targets.h"

#include <gnuradio/turboeq/kernels/ldpc.h>

namespace gr::turboeq::kernels
{

/// The decoder's view of a code. Each column's beliefs stay rotated as its last check left them, so
/// that a check writes whole vectors and the next one reads its own rotation with unaligned loads.
struct ldpc_code::schedule {
    static constexpr size_t max_degree = 256;

    struct edge {
        int32_t column, shift;
        int32_t step;   // rotation since the column's previous edge
        int32_t settle; // rotation from where the column rests after an iteration
    };
    /// Coded bits [bit, bit + length) are the variables from `variable` on.
    struct run {
        int32_t bit, variable, length;
    };

    ldpc_options options;
    size_t z, columns, k, n;
    std::vector<edge> edges;
    std::vector<int32_t> row_ends, rest;
    std::vector<run> sent, information;
    std::vector<int32_t> zeros;
    size_t column_degree = 1;
};

void decode_layered(const ldpc_code::schedule& plan, const decoding& job);

} // namespace gr::turboeq::kernels
