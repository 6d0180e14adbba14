#include "band_matrix.h"

#include <gnuradio/turboeq/kernels/moving_channel.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "moving_channel.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

/// Symbol periods handled at a time, so that their taps stay in the cache.
constexpr size_t piece = 128;

/// out += weight conj(a) b. Imaginary parts lie `piece` after the real ones, and in `out` `half`.
HWY_INLINE void add_products(const float* a, const float* b, const float* weight, size_t count,
                             float* out, size_t half)
{
#pragma omp simd
    for (size_t t = 0; t < count; ++t) {
        out[t] += weight[t] * (a[t] * b[t] + a[piece + t] * b[piece + t]);
        out[half + t] += weight[t] * (a[t] * b[piece + t] - a[piece + t] * b[t]);
    }
}

void correlate_taps(const moving_taps& h, const cf32* samples, const float* weights, float* planes)
{
    const size_t length = h.length, half = h.count + length - 1;
    std::vector<float> split(2 * piece * (length + 1));
    float *const heard = split.data() + 2 * piece * length, weight[piece];
    for (size_t c = 0; c < h.branches; ++c) {
        for (size_t first = 0; first < h.count; first += piece) {
            const size_t count = std::min(piece, h.count - first), at = c * h.count + first;
            for (size_t t = 0; t < count; ++t) {
                const cf32 sample = usable(samples[at + t]) ? samples[at + t] : 0;
                heard[t] = sample.real(), heard[piece + t] = sample.imag();
                weight[t] = usable(samples[at + t]) ? weights[at + t] : 0;
            }
            for (size_t l = 0; l < length; ++l) {
                const float* const taps =
                    reinterpret_cast<const float*>(h.taps + (c * length + l) * h.count + first);
                float* const tap = split.data() + 2 * piece * l;
#pragma omp simd
                for (size_t t = 0; t < count; ++t)
                    tap[t] = taps[2 * t], tap[piece + t] = taps[2 * t + 1];
                // Tap l meets symbol t - l, and tap l - d the symbol that is d later.
                float* const symbol = planes + first + length - 1 - l;
                for (size_t d = 0; d <= l; ++d)
                    add_products(tap - 2 * piece * d, tap, weight, count, symbol + 2 * half * d,
                                 half);
                add_products(tap, heard, weight, count, symbol + 2 * half * length, half);
            }
        }
    }
}

void predict(const moving_taps& h, const cf32* mean, const float* variance, cf32* samples,
             float* blur)
{
    std::fill_n(samples, h.branches * h.count, cf32());
    std::fill_n(blur, h.branches * h.count, 0.0f);
    for (size_t c = 0; c < h.branches; ++c) {
        float *const out = reinterpret_cast<float*>(samples + c * h.count), *const unknown =
                                                                                blur + c * h.count;
        for (size_t l = 0; l < h.length; ++l) {
            const auto tap = reinterpret_cast<const float*>(h.taps + (c * h.length + l) * h.count);
            const auto a = reinterpret_cast<const float*>(mean + h.length - 1 - l);
            const float* const spread = variance + h.length - 1 - l;
#pragma omp simd
            for (size_t t = 0; t < h.count; ++t) {
                const float re = tap[2 * t], im = tap[2 * t + 1];
                out[2 * t] += re * a[2 * t] - im * a[2 * t + 1];
                out[2 * t + 1] += re * a[2 * t + 1] + im * a[2 * t];
                unknown[t] += (re * re + im * im) * spread[t];
            }
        }
    }
}

/// metric[e] = bonus |a[0] - mean|^2 - |sum over i of target[i] a[i] - z|^2. `step` holds the
/// target, z, the mean and the bonus; `symbols` each age's real and then imaginary part by edge.
void step_metrics(const cf32* step, size_t ages, const float* symbols, size_t edges, float* metric)
{
    over_floats(edges, [=](auto d, size_t e) TURBOEQ_LAMBDA {
        auto re = Set(d, -step[ages].real()), im = Set(d, -step[ages].imag());
        for (size_t i = 0; i < ages; ++i) {
            const float* const age = symbols + 2 * i * edges + e;
            const auto x = LoadU(d, age), y = LoadU(d, age + edges);
            const auto u = Set(d, step[i].real()), v = Set(d, step[i].imag());
            re = MulAdd(x, u, NegMulAdd(y, v, re));
            im = MulAdd(x, v, MulAdd(y, u, im));
        }
        const auto x = Sub(LoadU(d, symbols + e), Set(d, step[ages + 1].real())),
                   y = Sub(LoadU(d, symbols + edges + e), Set(d, step[ages + 1].imag()));
        const auto bonus = Mul(MulAdd(x, x, Mul(y, y)), Set(d, step[ages + 2].real()));
        StoreU(NegMulAdd(re, re, NegMulAdd(im, im, bonus)), d, metric + e);
    });
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(correlate_taps);
HWY_EXPORT(predict);
HWY_EXPORT(step_metrics);

namespace
{

/// H^H W H is summed in single precision. A prior of at least this share of its diagonal keeps the
/// matrix positive definite, and limits what can be resolved to about 57 dB.
constexpr double least_prior_share = 2e-6;
/// A known symbol's variance, as a share of the energy. It must leave digits for the extrinsic
/// part.
constexpr float known_variance = 1e-7f;
/// In a shortened trellis a prior is divided out again in single precision, so it is less sharp.
constexpr float trellis_variance = 0.02f;
/// The error variance of a symbol that was not heard.
constexpr float unheard = 1e30f;

/// The metrics of a trellis of symbols, from a few numbers for each step.
class step_source final : public metric_source
{
public:
    step_source(const constellation& points, size_t ages, size_t steps)
        : ages_(ages), edges_(size_t(1) << points.bits() * ages), symbols_(2 * ages * edges_),
          steps_(steps * (ages + 3))
    {
        const size_t mask = points.points().size() - 1;
        for (size_t i = 0; i < ages; ++i) {
            for (size_t e = 0; e < edges_; ++e) {
                const cf32 point = points.points()[e >> points.bits() * i & mask];
                symbols_[2 * i * edges_ + e] = point.real();
                symbols_[(2 * i + 1) * edges_ + e] = point.imag();
            }
        }
    }
    /// Laid out as step_metrics() takes them.
    cf32* numbers(size_t step) { return steps_.data() + step * (ages_ + 3); }
    void fill(size_t step, float* metric) const override
    {
        HWY_DYNAMIC_DISPATCH(step_metrics)(steps_.data() + step * (ages_ + 3), ages_,
                                           symbols_.data(), edges_, metric);
    }

private:
    size_t ages_, edges_;
    std::vector<float> symbols_;
    std::vector<cf32> steps_;
};

/// Given the covariance of `size` symbols, oldest first and by rows of `stride`, finds the
/// combination that leaves the newest one's innovation with unit variance. Spoils the covariance.
void whiten_newest(cf64* covariance, size_t size, size_t stride, cf64* target)
{
    // Gaussian elimination of the lower triangle leaves L and D, and the target is the last row of
    // the inverse of L over the root of the last D.
    const auto at = [=](size_t i, size_t j) -> cf64& { return covariance[i * stride + j]; };
    for (size_t j = 0; j + 1 < size; ++j) {
        const double inverse = 1 / at(j, j).real();
        for (size_t i = size; i-- > j + 1;) {
            const cf64 ratio = at(i, j) * inverse;
            for (size_t k = j + 1; k <= i; ++k)
                at(i, k) -= ratio * std::conj(at(k, j));
            at(i, j) = ratio;
        }
    }
    target[size - 1] = 1 / std::sqrt(std::max(at(size - 1, size - 1).real(), 1e-30));
    for (size_t j = size - 1; j-- > 0;) {
        target[j] = 0;
        for (size_t i = j + 1; i < size; ++i)
            target[j] -= target[i] * at(i, j);
    }
}

} // namespace

struct symbol_likelihood::posterior {
    std::vector<cf64> mean, covariance;
    /// The priors as they were used.
    std::vector<cf64> prior_mean;
    std::vector<double> prior_precision;
};

symbol_likelihood::symbol_likelihood(const moving_taps& channel, const cf32* samples,
                                     const float* weight, bool silent_start, float energy)
    : count_(channel.count), earlier_(channel.length - 1), energy_(energy)
{
    require(channel.length > 0 && channel.branches > 0 && energy > 0, "the channel is empty");
    const flush_denormals guard;
    const size_t size = count_ + earlier_;
    planes_.resize(2 * size * (channel.length + 1));
    HWY_DYNAMIC_DISPATCH(correlate_taps)(channel, samples, weight, planes_.data());
    for (size_t plane = 0; silent_start && plane < planes_.size(); plane += size)
        std::fill_n(planes_.begin() + plane, earlier_, 0.0f);
}

bool symbol_likelihood::infer(const cf32* mean, const float* variance, float least_variance,
                              size_t kept, posterior& found) const
{
    const size_t size = count_ + earlier_;
    thread_local band_matrix matrix;
    matrix.resize(size, std::max(earlier_, kept));
    found.mean.resize(size), found.prior_mean.resize(size), found.prior_precision.resize(size);
    found.covariance.resize(size * (kept + 1));
    for (size_t s = 0; s < size; ++s) {
        const float* plane = planes_.data() + s;
        double *const re = matrix.re(s), *const im = matrix.im(s);
        for (size_t d = 0; d <= earlier_; ++d, plane += 2 * size)
            re[d] = plane[0], im[d] = plane[size];
        const bool given = mean && s >= earlier_;
        const float spread = given ? std::max(variance[s - earlier_], least_variance) : energy_;
        const double precision = std::max<double>(1 / spread, least_prior_share * re[0]);
        re[0] += found.prior_precision[s] = precision;
        found.prior_mean[s] = given ? mean[s - earlier_] : 0;
        found.mean[s] = cf64(plane[0], plane[size]) + precision * found.prior_mean[s];
    }
    if (!factor(matrix))
        return false;
    solve(matrix, found.mean.data());
    invert_band(matrix, kept, found.covariance.data());
    return true;
}

void symbol_likelihood::estimate(const cf32* mean, const float* variance, cf32* estimate,
                                 float* error) const
{
    const flush_denormals guard;
    thread_local posterior found;
    const bool solved = infer(mean, variance, known_variance * energy_, 0, found);
    for (size_t t = 0, s = earlier_; t < count_; ++t, ++s) {
        // The share of the posterior's precision that the samples gave.
        const double spread = found.covariance[s].real(),
                     share = 1 - spread * found.prior_precision[s];
        const bool heard = solved && share > 1e-14;
        estimate[t] = heard ? cf32(cf64(mean[t]) + (found.mean[s] - cf64(mean[t])) / share) : 0;
        error[t] = heard ? spread / share : unheard;
    }
}

void symbol_likelihood::detect(const siso& engine, const constellation& symbols, siso_frame frame,
                               float* llr) const
{
    const flush_denormals guard;
    const size_t bits = symbols.bits(), size = count_ + earlier_;
    require(engine.graph().label_bits == bits, "the trellis is for another constellation");
    size_t memory = 0;
    while (size_t(1) << bits * memory < engine.graph().states)
        ++memory;

    std::vector<cf32> mean;
    std::vector<float> variance;
    if (frame.llr && memory < earlier_) {
        mean.resize(count_), variance.resize(count_);
        symbol_evidence evidence;
        evidence.count = count_, evidence.prior = frame.llr;
        symbols.moments(evidence, mean.data(), variance.data());
    }
    thread_local posterior found;
    if (!infer(mean.empty() ? nullptr : mean.data(), variance.data(), trellis_variance * energy_,
               memory, found)) {
        std::fill_n(llr, count_ * bits, 0.0f);
        return;
    }

    // The Gaussian posterior as a Markov chain, divided by the Gaussian prior, is the likelihood.
    const size_t ages = memory + 1;
    step_source source(symbols, ages, size);
    std::vector<cf64> block(ages * ages), target(ages);
    for (size_t s = 0; s < size; ++s) {
        const size_t used = std::min(ages, s + 1), oldest = s + 1 - used;
        for (size_t j = 0; j < used; ++j)
            for (size_t i = j; i < used; ++i)
                block[i * ages + j] = found.covariance[(oldest + j) * ages + i - j];
        whiten_newest(block.data(), used, ages, target.data());
        cf32* const numbers = source.numbers(s);
        cf64 z = 0;
        for (size_t j = 0; j < used; ++j) {
            numbers[used - 1 - j] = target[j];
            z += target[j] * found.mean[oldest + j];
        }
        numbers[ages] = z;
        numbers[ages + 1] = found.prior_mean[s];
        numbers[ages + 2] = found.prior_precision[s];
    }

    std::vector<float> prior(frame.llr ? size * bits : 0), all(size * bits);
    if (frame.llr) {
        std::copy_n(frame.llr, count_ * bits, prior.begin() + earlier_ * bits);
        frame.llr = prior.data();
    }
    frame.steps = size;
    engine.run(frame, source, all.data());
    std::copy_n(all.begin() + earlier_ * bits, count_ * bits, llr);
}

void predict_samples(const moving_taps& channel, const cf32* mean, const float* variance,
                     cf32* samples, float* blur)
{
    const flush_denormals guard;
    HWY_DYNAMIC_DISPATCH(predict)(channel, mean, variance, samples, blur);
}

} // namespace gr::turboeq::kernels
#endif
