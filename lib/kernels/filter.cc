#include "targets.h"

#include <gnuradio/turboeq/kernels/filter.h>

#include <volk/volk.h>
#include <volk/volk_version.h>

#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "filter.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

using D = ScalableTag<float>;
using V = Vec<D>;
constexpr size_t N = MaxLanes(D());

/// Complex samples as separate real and imaginary arrays, followed by a vector of zeros.
struct planes {
    HWY_INLINE planes(scratch& memory, const cf32* x, size_t count)
    {
        const size_t size = round_up(count, N) + N;
        re = memory.get<float>(2 * size);
        im = re + size;
        size_t k = 0;
        for (V a, b; k + N <= count; k += N) {
            LoadInterleaved2(D(), reinterpret_cast<const float*>(x + k), a, b);
            Store(a, D(), re + k);
            Store(b, D(), im + k);
        }
        for (size_t zero = k; zero < size; zero += N) {
            Store(Zero(D()), D(), re + zero);
            Store(Zero(D()), D(), im + zero);
        }
        for (; k < count; ++k) {
            re[k] = x[k].real();
            im[k] = x[k].imag();
        }
    }
    float *re, *im;
};

constexpr size_t block = 2048; // samples split at a time, to stay in the cache
static thread_local scratch first_planes, second_planes;

// With one VOLK dot product an output, 5 to 14 taps measured 6 to 13 times slower in convolve()
// and 1.5 to 3 times in correlate().
void convolve(const cf32* x, size_t count, const cf32* taps, size_t length, cf32* y)
{
    const D d;
    for (size_t done = 0; done < count; done += block) {
        const size_t size = std::min(block, count - done);
        const planes in(first_planes, x + done, size + length - 1);
        for (size_t k = 0; k < size; k += N) {
            V rr = Zero(d), ii = Zero(d), ri = Zero(d), ir = Zero(d);
            for (size_t l = 0, at = k + length - 1; l < length; ++l, --at) {
                const V a = LoadU(d, in.re + at), b = LoadU(d, in.im + at);
                const V re = Set(d, taps[l].real()), im = Set(d, taps[l].imag());
                rr = MulAdd(a, re, rr), ii = MulAdd(b, im, ii);
                ri = MulAdd(a, im, ri), ir = MulAdd(b, re, ir);
            }
            if (k + N <= size) {
                StoreInterleaved2(Sub(rr, ii), Add(ri, ir), d,
                                  reinterpret_cast<float*>(y + done + k));
            } else {
                cf32 tail[N];
                StoreInterleaved2(Sub(rr, ii), Add(ri, ir), d, reinterpret_cast<float*>(tail));
                std::copy_n(tail, size - k, y + done + k);
            }
        }
    }
}

void correlate(const cf32* x, size_t count, const cf32* y, size_t length, cf32* out)
{
    const D d;
    std::fill_n(out, length, cf32());
    for (size_t done = 0; done < count; done += block) {
        const size_t size = std::min(block, count - done);
        const planes in(first_planes, x + done, size + length - 1),
            other(second_planes, y + done, size);
        for (size_t l = 0; l < length; ++l) {
            V rr = Zero(d), ii = Zero(d), ri = Zero(d), ir = Zero(d);
            for (size_t k = 0, at = length - 1 - l; k < size; k += N, at += N) {
                const V a = LoadU(d, in.re + at), b = LoadU(d, in.im + at);
                const V re = Load(d, other.re + k), im = Load(d, other.im + k);
                rr = MulAdd(a, re, rr), ii = MulAdd(b, im, ii);
                ri = MulAdd(a, im, ri), ir = MulAdd(b, re, ir);
            }
            out[l] +=
                cf32(GetLane(SumOfLanes(d, Add(rr, ii))), GetLane(SumOfLanes(d, Sub(ri, ir))));
        }
    }
}

/// The sum of `width` samples, a multiple of 8, times taps that are each given twice.
/// VOLK's dot product, a call for each sum, measured 2 to 4 times slower at 24 to 64 taps.
HWY_INLINE cf32 weighted_sum(const cf32* x, const float* taps, size_t width)
{
    const D d;
    const float* values = reinterpret_cast<const float*>(x);
    if (N == 1) {
        cf32 sum;
        for (size_t i = 0; i < width; ++i)
            sum += x[i] * taps[2 * i];
        return sum;
    }
    V sum = Zero(d);
    for (size_t i = 0; i < 2 * width; i += N)
        sum = MulAdd(LoadU(d, values + i), LoadU(d, taps + i), sum);
    const RebindToSigned<D> di;
    for (size_t half = N / 2; half > 1; half /= 2)
        sum = Add(sum, TableLookupLanes(sum, IndicesFromVec(d, Xor(Iota(di, 0), Set(di, half)))));
    HWY_ALIGN float lanes[N + 1];
    Store(sum, d, lanes);
    return {lanes[0], lanes[1]};
}

void sample_at(const cf32* x, size_t size, const float* bank, size_t phases, size_t width,
               double first, double step, size_t count, cf32* out)
{
    std::vector<cf32> edge(width);
    for (size_t k = 0; k < count; ++k) {
        const double time = first + k * step, whole = std::floor(time);
        const float* taps = bank + int((time - whole) * phases + 0.5) * 2 * width;
        const int64_t start = whole;
        const bool inside = start >= 0 && start + width <= size;
        for (size_t i = 0; !inside && i < width; ++i)
            edge[i] = start + i < size ? x[start + i] : cf32();
        out[k] = weighted_sum(inside ? x + start : edge.data(), taps, width);
    }
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(convolve);
HWY_EXPORT(correlate);
HWY_EXPORT(sample_at);

void convolve(const cf32* x, size_t count, const cf32* taps, size_t length, cf32* y)
{
    const flush_denormals guard;
    HWY_DYNAMIC_DISPATCH(convolve)(x, count, taps, length, y);
}

void correlate(const cf32* x, size_t count, const cf32* y, size_t length, cf32* out)
{
    const flush_denormals guard;
    HWY_DYNAMIC_DISPATCH(correlate)(x, count, y, length, out);
}

/// Turns x[k] by `phase` + k `step` radians.
static void rotate(cf32* x, size_t count, double phase, double step)
{
    // VOLK's float phase drifts. Setting it anew this often holds the error 100 dB down.
    constexpr size_t run = 256;
    const cf32 advance(std::polar(1.0, step));
    const cf64 leap = std::polar(1.0, step * run);
    cf64 exact = std::polar(1.0, phase);
    for (size_t done = 0; done < count; done += run, exact *= leap) {
        const size_t size = std::min(run, count - done);
        cf32 turn(exact);
        // Always the unaligned kernel, so that rounding does not depend on an array's address.
#if VOLK_VERSION >= 030100
        volk_32fc_s32fc_x2_rotator2_32fc_u(x + done, x + done, &advance, &turn, size);
#else
        volk_32fc_s32fc_x2_rotator_32fc_u(x + done, x + done, advance, &turn, size);
#endif
    }
}

sampler::sampler(const std::vector<float>& bank, size_t phases) : phases_(phases)
{
    require(phases > 0 && !bank.empty() && bank.size() % (phases + 1) == 0,
            "the bank's rows differ in length");
    const size_t given = bank.size() / (phases + 1);
    middle_ = (given - 1) / 2;
    width_ = round_up(given, 8);
    for (size_t p = 0; p <= phases; ++p)
        for (size_t i = 0; i < width_; ++i)
            bank_.insert(bank_.end(), 2, i < given ? bank[p * given + i] : 0);
}

void sampler::sample(const cf32* x, size_t size, double first, double step, cf32 offset,
                     double phase, double frequency, size_t count, cf32* out) const
{
    require(std::abs(first) < 1e15 && std::abs(step) < 1e6, "the sampling instants are not finite");
    const flush_denormals guard;
    HWY_DYNAMIC_DISPATCH(sample_at)(x, size, bank_.data(), phases_, width_, first - middle_, step,
                                    count, out);
    if (offset == cf32() && phase == 0 && frequency == 0)
        return;
    std::for_each(out, out + count, [offset](cf32& value) { value -= offset; });
    rotate(out, count, -2 * M_PI * phase, -2 * M_PI * frequency);
}

} // namespace gr::turboeq::kernels
#endif
