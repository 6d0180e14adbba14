#include "targets.h"

#include <gnuradio/turboeq/kernels/mapping.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "mapping.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

using D = ScalableTag<float>;
using V = Vec<D>;
constexpr size_t N = MaxLanes(D()), max_bits = 10;

/// The log-probability of every point for one symbol in each lane. `Bits` is 0 if not fixed.
template <size_t Bits>
struct point_metrics {
    size_t bits, size;
    V metric[1 << (Bits ? Bits : max_bits)], prior[Bits ? Bits : max_bits];

    // Written out, because GCC compiles an implicit one for the wrong instruction set on ARM.
    HWY_INLINE point_metrics() {}

    HWY_INLINE void load(const constellation& c, const symbol_evidence& in, size_t first,
                         size_t count)
    {
        bits = Bits ? Bits : c.bits();
        size = size_t(1) << bits;
        metric[0] = Zero(D());
        load_priors(in.prior ? in.prior + first * bits : nullptr, count);
        for (size_t j = 0; j < bits; ++j) {
            for (size_t p = size_t(1) << j; p-- > 0;) {
                metric[2 * p + 1] = Add(metric[p], Min(prior[j], Zero(D())));
                metric[2 * p] = Sub(metric[p], Max(prior[j], Zero(D())));
            }
        }
        if (in.samples)
            add_samples(c, in, first, count);
    }

    HWY_INLINE void load_priors(const float* llr, size_t count)
    {
        const D d;
        const RebindToSigned<D> di;
        // A prior this large is as good as certain, and still cheap in precision to take off again.
        const V limit = Set(d, 1e3f);
        const auto index = Mul(Min(Iota(di, 0), Set(di, count - 1)), Set(di, bits));
        for (size_t j = 0; j < bits; ++j) {
            const V x = !llr                      ? Zero(d)
                        : Bits == 1 && count == N ? LoadU(d, llr)
                                                  : GatherIndex(d, llr + j, index);
            prior[j] = IfThenElseZero(Eq(x, x), Min(Max(x, Neg(limit)), limit));
        }
    }

    HWY_INLINE void add_samples(const constellation& c, const symbol_evidence& in, size_t first,
                                size_t count)
    {
        const D d;
        cf32 padded[N];
        const cf32* samples = in.samples + first;
        if (count < N)
            samples = std::copy_n(samples, count, padded) - count;
        V re, im, variance = Set(d, in.noise_var[first / in.span]);
        LoadInterleaved2(d, reinterpret_cast<const float*>(samples), re, im);
        if (first % in.span + count > in.span) {
            HWY_ALIGN float lanes[N];
            for (size_t i = 0; i < N; ++i)
                lanes[i] = in.noise_var[(first + std::min(i, count - 1)) / in.span];
            variance = Load(d, lanes);
        }
        const auto seen = And(Lt(Add(Abs(re), Abs(im)), Set(d, 1e15f)), Gt(variance, Zero(d)));
        const V gain = IfThenElseZero(seen, Div(Set(d, 1), Max(variance, Set(d, 1e-15f))));
        re = IfThenElseZero(seen, Mul(re, gain));
        im = IfThenElseZero(seen, Mul(im, gain));
        for (size_t p = 0; p < size; ++p) {
            const cf32 x = c.points()[p];
            const V fit =
                MulAdd(re, Set(d, 2 * x.real()),
                       NegMulAdd(gain, Set(d, std::norm(x)), Mul(im, Set(d, 2 * x.imag()))));
            metric[p] = Add(metric[p], fit);
        }
    }
};

template <size_t Bits>
void demap_with(const constellation& c, const symbol_evidence& in, float* llr)
{
    const D d;
    point_metrics<Bits> m;
    for (size_t first = 0; first < in.count; first += N) {
        const size_t count = std::min(N, in.count - first);
        m.load(c, in, first, count);
        for (size_t j = 0; j < m.bits; ++j) {
            const size_t shift = m.bits - 1 - j;
            V top[2] = {m.metric[0], m.metric[size_t(1) << shift]}, sum[2] = {Zero(d), Zero(d)};
            for (size_t p = 0; p < m.size; ++p)
                top[p >> shift & 1] = Max(top[p >> shift & 1], m.metric[p]);
            V value = Sub(Sub(top[1], top[0]), m.prior[j]);
            if (Bits == 1 && count == N) {
                StoreU(value, d, llr + first);
                continue;
            }
            for (size_t p = 0; p < m.size; ++p) {
                const size_t side = p >> shift & 1;
                sum[side] = Add(sum[side], exp_shifted(d, Sub(m.metric[p], top[side])));
            }
            HWY_ALIGN float lanes[N];
            Store(Add(value, log_ratio(d, sum[1], sum[0])), d, lanes);
            for (size_t i = 0; i < count; ++i)
                llr[(first + i) * m.bits + j] = lanes[i];
        }
    }
}

template <size_t Bits>
void moments_with(const constellation& c, const symbol_evidence& in, cf32* mean, float* variance)
{
    const D d;
    point_metrics<Bits> m;
    for (size_t first = 0; first < in.count; first += N) {
        const size_t count = std::min(N, in.count - first);
        m.load(c, in, first, count);
        V top = m.metric[0], total = Zero(d), re = Zero(d), im = Zero(d), spread = Zero(d);
        for (size_t p = 1; p < m.size; ++p)
            top = Max(top, m.metric[p]);
        for (size_t p = 0; p < m.size; ++p) {
            const V weight = m.metric[p] = exp_shifted(d, Sub(m.metric[p], top));
            total = Add(total, weight);
            re = MulAdd(weight, Set(d, c.points()[p].real()), re);
            im = MulAdd(weight, Set(d, c.points()[p].imag()), im);
        }
        const V scale = Div(Set(d, 1), total);
        re = Mul(re, scale);
        im = Mul(im, scale);
        // Around the mean: E|x|^2 - |Ex|^2 would cancel to noise for a nearly certain symbol.
        for (size_t p = 0; p < m.size; ++p) {
            const V x = Sub(re, Set(d, c.points()[p].real())),
                    y = Sub(im, Set(d, c.points()[p].imag()));
            spread = MulAdd(m.metric[p], MulAdd(x, x, Mul(y, y)), spread);
        }
        if (count == N) {
            StoreInterleaved2(re, im, d, reinterpret_cast<float*>(mean + first));
            StoreU(Mul(spread, scale), d, variance + first);
            continue;
        }
        cf32 means[N];
        float variances[N];
        StoreInterleaved2(re, im, d, reinterpret_cast<float*>(means));
        StoreU(Mul(spread, scale), d, variances);
        std::copy_n(means, count, mean + first);
        std::copy_n(variances, count, variance + first);
    }
}

void demap(const constellation& c, const symbol_evidence& in, float* llr)
{
    (c.bits() == 1 ? demap_with<1> : c.bits() == 2 ? demap_with<2> : demap_with<0>)(c, in, llr);
}

void moments(const constellation& c, const symbol_evidence& in, cf32* mean, float* variance)
{
    const auto run = c.bits() == 1   ? moments_with<1>
                     : c.bits() == 2 ? moments_with<2>
                                     : moments_with<0>;
    run(c, in, mean, variance);
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(demap);
HWY_EXPORT(moments);

constellation::constellation(std::vector<cf32> points) : points_(std::move(points))
{
    const size_t size = points_.size();
    require(size >= 2 && size <= 1024 && (size & (size - 1)) == 0,
            "a constellation has 2, 4, 8, ... or 1024 points");
    bits_ = __builtin_ctzl(size);
}

void constellation::map(const uint8_t* bits, size_t symbols, cf32* out) const
{
    for (size_t i = 0; i < symbols; ++i) {
        size_t label = 0;
        for (size_t j = 0; j < bits_; ++j)
            label = label << 1 | (*bits++ & 1);
        out[i] = points_[label];
    }
}

void constellation::demap(const symbol_evidence& evidence, float* llr) const
{
    const flush_denormals guard;
    HWY_DYNAMIC_DISPATCH(demap)(*this, evidence, llr);
}

void constellation::moments(const symbol_evidence& evidence, cf32* mean, float* variance) const
{
    const flush_denormals guard;
    HWY_DYNAMIC_DISPATCH(moments)(*this, evidence, mean, variance);
}

} // namespace gr::turboeq::kernels
#endif
