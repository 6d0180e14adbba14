#include "targets.h"

#include <gnuradio/turboeq/kernels/training.h>

#include <volk/volk.h>

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "training.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

void teaching_error(const float* llr, const float* taught, size_t count, float* error)
{
    over_floats(count, [=](auto d, size_t i) TURBOEQ_LAMBDA {
        const auto centred = [d](auto x) TURBOEQ_LAMBDA { // 2 P(1) - 1
            const auto odds = exp_shifted(d, Neg(Abs(x))), one = Set(d, 1);
            return CopySign(Div(Sub(one, odds), Add(one, odds)), x);
        };
        const auto own = LoadU(d, llr + i);
        StoreU(Sub(centred(own), centred(Add(own, LoadU(d, taught + i)))), d, error + i);
    });
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(teaching_error);

static float sum_of_squares(const float* values, size_t count)
{
    float sum = 0;
    // Always the unaligned kernel, so that rounding does not depend on an array's address.
    for (size_t done = 0; done < count; done += volk_most_items) {
        float part;
        volk_32f_x2_dot_prod_32f_u(&part, values + done, values + done,
                                   std::min(volk_most_items, count - done));
        sum += part;
    }
    return sum;
}

double mean_power(const cf32* samples, size_t count)
{
    return sum_of_squares(reinterpret_cast<const float*>(samples), 2 * count) / double(count);
}

void decide(const float* first, const float* second, size_t count, float* llr)
{
    for (size_t i = 0; i < count; ++i)
        llr[i] = std::copysign(first[i] == 0 ? 0 : llr_limit, first[i] + second[i]);
}

void teaching_error(const float* llr, const float* taught, size_t count, float* error)
{
    HWY_DYNAMIC_DISPATCH(teaching_error)(llr, taught, count, error);
}

void descent::step(float* values, const float* gradient, float unit)
{
    const flush_denormals guard;
    const size_t count = size();
    if (!std::isfinite(sum_of_squares(gradient, count) * unit * unit))
        return;
    mean_bias_ *= 0.9f;
    square_bias_ *= 0.999f;
    const float rate = rate_ * unit, mean_scale = rate / (1 - mean_bias_),
                square_scale = 1 / (1 - square_bias_);
    // Once errors are rare the gradient vanishes, and scaling it back up would be a random walk.
    constexpr float least_square = 1e-3f;
    float *const mean = mean_.data(), *const square = square_.data();
    if (!adam_) {
        for (size_t i = 0; i < count; ++i)
            values[i] -= rate * unit * gradient[i];
        return;
    }
#pragma omp simd
    for (size_t i = 0; i < count; ++i) {
        const float g = gradient[i] * unit;
        mean[i] += 0.1f * (g - mean[i]);
        square[i] += 0.001f * (g * g - square[i]);
        values[i] -= mean_scale * mean[i] / std::sqrt(square_scale * square[i] + least_square);
    }
}

} // namespace gr::turboeq::kernels
#endif
