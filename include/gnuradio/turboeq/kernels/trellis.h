#pragma once

#include <gnuradio/turboeq/kernels/types.h>

#include <vector>

namespace gr::turboeq::kernels
{

/// One section of a trellis. Edge e = state * inputs + input leads to next[e] and carries the
/// bits of label[e], most significant first.
struct trellis {
    static constexpr size_t max_edges = 1 << 18;
    static constexpr size_t max_label_bits = 12;

    trellis(size_t states, std::vector<int32_t> next, std::vector<int32_t> label,
            size_t label_bits);

    /// A register of `memory` symbols of `bits` bits, newest in the low digit. Each edge is
    /// labelled with its newest symbol.
    static trellis of_symbols(size_t bits, size_t memory);

    size_t edges() const { return next.size(); }
    bool bit(size_t edge, size_t j) const { return label[edge] >> (label_bits - 1 - j) & 1; }

    size_t states, inputs, label_bits;
    std::vector<int32_t> next, label;
    /// The edges, sorted by the state that they enter.
    std::vector<int32_t> by_next;
    /// Whether next[e] = e mod states with powers of two. Only such trellises are vectorised.
    bool shift_register;
};

} // namespace gr::turboeq::kernels
