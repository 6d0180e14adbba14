#include <gnuradio/turboeq/kernels/filter.h>
#include <gnuradio/turboeq/kernels/t_detector.h>

namespace gr::turboeq::kernels
{
namespace
{

/// How many of these taps must have input, counted from the far end, for the rest to hold
/// no more than `allowed` energy.
template <class Iterator>
size_t needed_taps(Iterator outermost, size_t count, float allowed)
{
    while (count > 0 && (allowed -= std::norm(*outermost++)) >= 0)
        --count;
    return count;
}

} // namespace

void t_detector::forward(const cf32* samples, size_t count, const detector_weights& p,
                         bool silent_start, siso_frame frame, float* llr)
{
    require(p.delay < p.length, "the filter's delay must be less than its length");
    const size_t bits = graph().label_bits, before = p.length - 1 - p.delay;
    float allowed = 0;
    for (size_t i = 0; i < p.length; ++i)
        allowed += p.tolerance * std::norm(p.filter[i]);
    const auto oldest = std::make_reverse_iterator(p.filter + p.length);
    const size_t first = std::min(count, silent_start ? 0 : needed_taps(oldest, before, allowed));
    const size_t steps =
        count - first - std::min(count - first, needed_taps(p.filter, p.delay, allowed));

    thread_local std::vector<cf32> unkept, z;
    auto& padded = frame.keep ? padded_ : unkept;
    padded.assign(count + p.length - 1, cf32());
    std::copy_n(samples, count, padded.begin() + before);
    z.resize(steps + 1);
    convolve(padded.data() + first, steps, p.filter, p.length, z.data());

    if (frame.keep) {
        filter_.assign(p.filter, p.filter + p.length);
        count_ = count, delay_ = p.delay, first_ = first, steps_ = steps;
    }
    frame.steps = steps;
    frame.z = z.data();
    frame.weights = p.weights;
    frame.weight_sets = p.weight_sets;
    if (frame.llr)
        frame.llr += first * bits;
    std::fill(llr, llr + first * bits, 0.0f);
    std::fill(llr + (first + steps) * bits, llr + count * bits, 0.0f);
    engine_.run(frame, llr + first * bits);
}

void t_detector::backward(const float* d_llr, cf32* d_filter, float* d_weights, cf32* d_samples)
{
    const size_t length = filter_.size();
    require(length > 0, "backward() needs a forward() to differentiate");
    thread_local std::vector<cf32> d_z;
    d_z.assign(count_ + length - 1, cf32());
    cf32* used = d_z.data() + delay_ + first_;
    if (steps_ > 0)
        engine_.gradient(d_llr + first_ * graph().label_bits, d_weights, used);
    else
        std::fill_n(d_weights, 3 * graph().edges(), 0.0f);
    correlate(padded_.data() + first_, steps_, used, length, d_filter);
    if (d_samples) {
        std::vector<cf32> adjoint(filter_.rbegin(), filter_.rend());
        for (cf32& tap : adjoint)
            tap = std::conj(tap);
        convolve(d_z.data(), count_, adjoint.data(), length, d_samples);
    }
}

void target_weights(const constellation& symbols, const cf32* target, size_t length,
                    float energy_bonus, float* weights)
{
    const auto& points = symbols.points();
    const size_t size = points.size(), edges = size_t(1) << symbols.bits() * length;
    float *re = weights, *im = weights + edges, *bias = weights + 2 * edges;
    re[0] = im[0] = 0;
    // Each pass adds one older symbol, as a higher digit of the edge's number.
    for (size_t i = 0, done = 1; i < length; ++i, done *= size) {
        for (size_t p = size; p-- > 0;) {
            const cf32 term = 2.0f * target[i] * points[p];
            for (size_t e = 0; e < done; ++e) {
                re[p * done + e] = re[e] + term.real();
                im[p * done + e] = im[e] + term.imag();
            }
        }
    }
    for (size_t e = 0; e < edges; ++e)
        bias[e] =
            energy_bonus * std::norm(points[e & (size - 1)]) - (re[e] * re[e] + im[e] * im[e]) / 4;
}

} // namespace gr::turboeq::kernels
