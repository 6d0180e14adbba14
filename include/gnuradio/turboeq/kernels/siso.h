#pragma once

#include <gnuradio/turboeq/kernels/trellis.h>

#include <memory>
#include <mutex>

namespace gr::turboeq::kernels
{

/// Log-metrics that change from step to step in any way.
class metric_source
{
public:
    /// Writes one for each edge. Steps are asked for in any order, and perhaps again.
    virtual void fill(size_t step, float* metric) const = 0;

protected:
    ~metric_source() = default;
};

/// One frame for the trellis engine. The log-metric of edge e at step t is
///     sum over its label bits of bit * llr[t]  +  w[0][e] Re z[t] + w[1][e] Im z[t] + w[2][e].
struct siso_frame {
    size_t steps = 0;
    /// steps x label_bits priors, or null.
    const float* llr = nullptr;
    /// One observation a step, or null. One that is not usable() is an erasure.
    const cf32* z = nullptr;
    /// weight_sets x 3 x edges. Step t uses set min(t, weight_sets - 1).
    const float* weights = nullptr;
    size_t weight_sets = 1;
    /// Set by siso::run() alone: where each step's w[2] comes from.
    const metric_source* source = nullptr;
    /// The first and last state, or -1 if unknown.
    int start_state = -1, end_state = -1;
    /// For each label bit, at how many of the first steps its output is wanted. Null means all.
    /// Leave out bits that the trellis forces: their infinite LLRs need the slow arithmetic.
    const size_t* wanted = nullptr;
    /// Outputs are exact up to this magnitude and saturate there. Smaller is faster.
    float limit = llr_infinity;
    bool max_log = false;
    /// Keeps the whole frame's recursions for gradient(), so memory grows with the frame.
    bool keep = false;
    /// If not null, receives ln of the sum of exp(metric) over all paths, each prior being
    /// normalised so that its likelier value has metric 0.
    double* log_total = nullptr;
};

/// The BCJR algorithm on any trellis, and its exact derivative.
///
/// It tries single-precision probabilities first, checks that underflow cannot have touched an
/// output, and otherwise repeats the frame in double precision and then in the log domain. Long
/// frames are recomputed from checkpoints, so working memory grows as the root of their length.
/// Any number of threads may call run() at once.
class siso
{
public:
    explicit siso(trellis graph);
    siso(const siso& other) : siso(other.graph()) {}
    ~siso();

    const trellis& graph() const { return graph_; }

    /// Writes steps x label_bits extrinsic LLRs; those not wanted are 0.
    void run(const siso_frame& frame, float* extrinsic) const;
    /// The same, with the source's metrics in place of the frame's z and weights.
    void run(siso_frame frame, const metric_source& source, float* extrinsic) const;

    /// Given the derivative of a cost by the outputs of the last run that had `keep` set, writes
    /// its derivatives by the 3 x edges weights and, as d/dRe + j d/dIm, by each z.
    void gradient(const float* d_extrinsic, float* d_weights, cf32* d_z) const;

    struct workspace;

private:
    const trellis graph_;
    mutable std::mutex mutex_;
    mutable std::vector<std::unique_ptr<workspace>> idle_;
    std::unique_ptr<workspace> kept_;
};

} // namespace gr::turboeq::kernels
