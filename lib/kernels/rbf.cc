#include "targets.h"

#include <gnuradio/turboeq/kernels/rbf.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "rbf.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

using D = ScalableTag<float>;
using V = Vec<D>;
using DI = RebindToSigned<D>;
constexpr size_t N = MaxLanes(D());

/// The centres' log-weights are built from the oldest free symbol on. Each sample is added as soon
/// as its symbols are there, so that only the newest sample is compared with every centre.
class rbf_pass
{
public:
    rbf_pass(const rbf_equalizer& shape, const cf32* samples, size_t count, const cf32* outputs,
             bool silent_start, float noise_var, const float* prior)
        : shape(shape), size(size_t(1) << shape.bits), pitch(shape.patterns() + N),
          samples(samples), count(count), silent_start(silent_start),
          scale(1 / std::sqrt(noise_var)), prior(prior), decisions(count)
    {
        thread_local scratch memory[4];
        const size_t tables = silent_start ? shape.length : 1,
                     centres = size_t(1) << shape.bits * shape.free_symbols();
        table = memory[0].get<float>(2 * tables * pitch);
        for (size_t t = 0; t < tables; ++t) {
            for (size_t i = 0; i < pitch; ++i) {
                const cf32 value = outputs[t * shape.patterns() + i % shape.patterns()] * scale;
                table[2 * t * pitch + i] = value.real();
                table[(2 * t + 1) * pitch + i] = value.imag();
            }
        }
        metric = memory[1].get<float>(centres + N);
        older = memory[2].get<float>(centres + N);
        label_prior = memory[3].get<float>(size + N);
    }

    void run(float limit, float* llr)
    {
        std::vector<float> likelihood(size), weight(size);
        for (size_t k = 0; k < count; ++k) {
            weigh_centres(k);
            sum_by_symbol(likelihood.data());
            load_prior(k);
            for (size_t a = 0; a < size; ++a)
                weight[a] = likelihood[a] + label_prior[a];
            decisions[k] = std::max_element(weight.begin(), weight.end()) - weight.begin();
            for (size_t j = 0; j < shape.bits; ++j)
                llr[k * shape.bits + j] =
                    saturate(bit_llr(weight.data(), j) - prior_of(k, j), limit);
        }
    }

private:
    /// A prior this large is as good as certain, and still cheap in precision to take off again.
    float prior_of(size_t k, size_t j) const
    {
        return prior && k < count ? saturate(prior[k * shape.bits + j], 1e3f) : 0;
    }

    void load_prior(size_t k)
    {
        label_prior[0] = 0;
        for (size_t j = 0; j < shape.bits; ++j) {
            const float llr = prior_of(k, j);
            for (size_t a = size_t(1) << j; a-- > 0;) {
                label_prior[2 * a + 1] = label_prior[a] + std::min(llr, 0.0f);
                label_prior[2 * a] = label_prior[a] - std::max(llr, 0.0f);
            }
        }
        for (size_t i = size; i < N; ++i)
            label_prior[i] = label_prior[i - size];
    }

    void weigh_centres(size_t judged)
    {
        const D d;
        const size_t bits = shape.bits, mask = shape.patterns() - 1, levels = shape.free_symbols();
        const size_t newest = judged + shape.delay,
                     oldest = newest + 1 - levels; // may wrap below 0
        size_t fed = 0;
        for (size_t k = oldest - shape.feedback; k != oldest; ++k)
            fed = (fed << bits | (k < count ? decisions[k] : 0)) & mask;
        const auto parent = IndicesFromVec(d, ShiftRightSame(Iota(DI(), 0), bits));
        std::fill_n(metric, N, 0.0f);
        for (size_t k = oldest, centres = size; k != newest + 1; ++k, centres *= size) {
            std::swap(metric, older);
            fed = fed << bits & mask;
            load_prior(k == judged ? count : k);
            const bool early = k < shape.length - 1;
            const bool heard = k < count && newest - k < shape.window && usable(samples[k]) &&
                               (silent_start || !early);
            const float* re =
                table + (silent_start ? std::min(k, shape.length - 1) : 0) * 2 * pitch;
            const cf32 y = heard ? samples[k] * scale : cf32();
            for (size_t i = 0; i < centres; i += N) {
                V value = Add(TableLookupLanes(LoadU(d, older + (i >> bits)), parent),
                              Load(d, label_prior + (i & (size - 1))));
                if (heard) {
                    const V x = Sub(LoadU(d, re + ((fed + i) & mask)), Set(d, y.real()));
                    const V z = Sub(LoadU(d, re + pitch + ((fed + i) & mask)), Set(d, y.imag()));
                    value = NegMulAdd(x, x, NegMulAdd(z, z, value));
                }
                Store(Max(value, Set(d, -1e30f)), d, metric + i);
            }
        }
    }

    /// For each value of the judged symbol, ln of the sum of its centres' weights.
    void sum_by_symbol(float* likelihood) const
    {
        const D d;
        const size_t shift = shape.bits * shape.delay,
                     centres = size_t(1) << shape.bits * shape.free_symbols();
        const size_t run = size_t(1) << shift, period = std::max(run * size, N);
        for (size_t a = 0; a < size; ++a) {
            const auto for_each = [&](auto use) TURBOEQ_LAMBDA {
                for (size_t start = a * run / N * N; start < centres; start += period) {
                    for (size_t i = start; i < start + run; i += N) {
                        const auto digit =
                            And(ShiftRightSame(Iota(DI(), i), shift), Set(DI(), size - 1));
                        const auto own = And(RebindMask(d, Eq(digit, Set(DI(), a))),
                                             FirstN(d, std::min(N, centres)));
                        use(run >= N ? Load(d, metric + i)
                                     : IfThenElse(own, Load(d, metric + i), Set(d, -2e30f)));
                    }
                }
            };
            V top = Set(d, -2e30f), sum = Zero(d);
            for_each([&](V value) TURBOEQ_LAMBDA { top = Max(top, value); });
            top = MaxOfLanes(d, top);
            for_each([&](V value)
                         TURBOEQ_LAMBDA { sum = Add(sum, exp_shifted(d, Sub(value, top))); });
            likelihood[a] = GetLane(Add(top, log_ratio(d, SumOfLanes(d, sum), Set(d, 1))));
        }
    }

    float bit_llr(const float* weight, size_t j) const
    {
        const size_t shift = shape.bits - 1 - j;
        float top[2] = {weight[0], weight[size_t(1) << shift]}, sum[2] = {};
        for (size_t a = 0; a < size; ++a)
            top[a >> shift & 1] = std::max(top[a >> shift & 1], weight[a]);
        for (size_t a = 0; a < size; ++a)
            sum[a >> shift & 1] += std::exp(std::max(weight[a] - top[a >> shift & 1], -80.0f));
        return top[1] - top[0] + std::log(sum[1] / sum[0]);
    }

    const rbf_equalizer shape;
    const size_t size, pitch;
    const cf32* const samples;
    const size_t count;
    const bool silent_start;
    const float scale;
    const float* const prior;
    std::vector<uint16_t> decisions;
    float *table, *metric, *older, *label_prior;
};

void run_rbf(const rbf_equalizer& shape, const cf32* samples, size_t count, const cf32* outputs,
             bool silent_start, float noise_var, const float* prior, float limit, float* llr)
{
    rbf_pass(shape, samples, count, outputs, silent_start, noise_var, prior).run(limit, llr);
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(run_rbf);

rbf_equalizer::rbf_equalizer(size_t bits_, size_t length_, size_t window_, size_t delay_,
                             size_t feedback_)
    : bits(bits_), length(length_), window(window_), delay(delay_), feedback(feedback_)
{
    require(bits > 0 && bits <= 10 && length > 0 && length <= max_centre_bits / bits &&
                window > 0 && window < 1000,
            "the RBF equalizer's channel is too large");
    require(delay < 1000 && feedback < 1000 && delay + feedback < length + window - 1,
            "only symbols older than the judged one can be fed back");
    require(bits * free_symbols() <= max_centre_bits, "the RBF equalizer has too many centres");
}

void rbf_equalizer::equalize(const cf32* samples, size_t count, const cf32* outputs,
                             bool silent_start, float noise_var, const float* prior, float limit,
                             float* llr) const
{
    const flush_denormals guard;
    HWY_DYNAMIC_DISPATCH(run_rbf)(*this, samples, count, outputs, silent_start, noise_var, prior,
                                  limit, llr);
}

} // namespace gr::turboeq::kernels
#endif
