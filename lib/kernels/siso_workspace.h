#pragma once

#include "targets.h"

#include <gnuradio/turboeq/kernels/siso.h>

#include <cmath>

namespace gr::turboeq::kernels
{

enum class arithmetic { single, twice, log, max_single, max_twice };

/// A trellis laid out in vectors for one arithmetic and vector length.
struct siso_tables {
    size_t lanes = 0;
    /// The labels repeat after this many vectors of edges: a power of two, perhaps beyond the last.
    size_t period = 0;
    scratch source, labels, masks, signs;
};

struct siso::workspace {
    explicit workspace(const trellis& t) : graph(t) {}

    const trellis& graph;
    siso_tables tables[5];
    siso_frame frame;
    arithmetic used = arithmetic::single;
    std::vector<cf32> kept_z;
    scratch llr, label_table, weights, gamma, alpha, beta, checkpoints, alpha_scale, beta_scale,
        shift, totals, sums, locals, flow, step_metrics;
};

struct siso_gradient {
    const float* d_extrinsic;
    float* d_weights;
    cf32* d_z;
};

} // namespace gr::turboeq::kernels
