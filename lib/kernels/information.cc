#include "targets.h"

#include <gnuradio/turboeq/kernels/information.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "information.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

using D = ScalableTag<float>;
using V = Vec<D>;

/// The sum of term(LLR towards the bit, exp(-|LLR|)) over all bits.
template <class Term>
HWY_INLINE double sum_over(const float* llr, const uint8_t* bits, size_t count, Term term)
{
    const D d;
    constexpr size_t N = MaxLanes(d), block = 256;
    double total = 0;
    for (size_t done = 0; done < count; done += block) {
        const size_t size = std::min(block, count - done);
        HWY_ALIGN float towards[block];
        for (size_t i = 0; i < size; ++i)
            towards[i] = saturate(llr[done + i], llr_infinity);
        for (size_t i = 0; bits && i < size; ++i)
            towards[i] *= 2 * (bits[done + i] & 1) - 1;
        std::fill(towards + size, towards + round_up(size, N), llr_infinity);
        V sum = Zero(d);
        for (size_t i = 0; i < size; i += N) {
            const V x = Load(d, towards + i);
            sum = Add(sum, term(x, exp_shifted(d, Neg(Abs(x)))));
        }
        total += GetLane(SumOfLanes(d, sum));
    }
    return total;
}

double cross_entropy(const float* llr, const uint8_t* bits, size_t count)
{
    return sum_over(llr, bits, count, [bits](V x, V odds) HWY_ATTR {
        const V one = Set(D(), 1), sum = Add(one, odds);
        const V surprise = bits ? Max(Neg(x), Zero(D())) : Div(Mul(Abs(x), odds), sum);
        return Add(log_ratio(D(), sum, one), surprise);
    });
}

double error_sum(const float* llr, size_t count)
{
    return sum_over(llr, nullptr, count,
                    [](V, V odds) HWY_ATTR { return Div(odds, Add(odds, Set(D(), 1))); });
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(cross_entropy);
HWY_EXPORT(error_sum);

float mutual_information(const float* llr, const uint8_t* bits, size_t count)
{
    const flush_denormals guard;
    return 1 - HWY_DYNAMIC_DISPATCH(cross_entropy)(llr, bits, count) / (count * 0.6931471805599453);
}

float expected_errors(const float* llr, size_t count)
{
    const flush_denormals guard;
    return HWY_DYNAMIC_DISPATCH(error_sum)(llr, count);
}

} // namespace gr::turboeq::kernels
#endif
