#include "targets.h"

#include <gnuradio/turboeq/kernels/filter.h>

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

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(convolve);
HWY_EXPORT(correlate);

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

} // namespace gr::turboeq::kernels
#endif
