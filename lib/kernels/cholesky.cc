#include "cholesky.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cholesky.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

bool eliminate(split_matrix& a, size_t count)
{
    const ScalableTag<double> d;
    constexpr size_t N = MaxLanes(d);
    const size_t rows = a.rows(), columns = a.columns(), half = a.im(0) - a.re(0);
    double* const data = a.re(0);
    for (size_t j = 0; j < columns; ++j) {
        double* column = data + 2 * half * j;
        const size_t known = std::min(j, count);
        double scale = 1;
        for (size_t i = j / N * N; i < rows; i += N) {
            auto rr = Load(d, column + i), ir = Load(d, column + half + i), ii = Zero(d),
                 ri = Zero(d);
            for (const double* k = data; k < data + 2 * half * known; k += 2 * half) {
                const auto x = Load(d, k + i), y = Load(d, k + half + i);
                const auto re = Set(d, k[j]), im = Set(d, k[half + j]);
                rr = NegMulAdd(x, re, rr), ii = NegMulAdd(y, im, ii);
                ir = NegMulAdd(y, re, ir), ri = MulAdd(x, im, ri);
            }
            if (j < count && i <= j) {
                Store(Add(rr, ii), d, column + i);
                if (!(column[j] > 0))
                    return false;
                scale = 1 / std::sqrt(column[j]);
            }
            Store(Mul(Add(rr, ii), Set(d, scale)), d, column + i);
            Store(Mul(Add(ir, ri), Set(d, scale)), d, column + half + i);
        }
    }
    return true;
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(eliminate);

bool eliminate(split_matrix& a, size_t count)
{
    const flush_denormals guard;
    return HWY_DYNAMIC_DISPATCH(eliminate)(a, count);
}

} // namespace gr::turboeq::kernels
#endif
