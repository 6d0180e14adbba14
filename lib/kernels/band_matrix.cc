#include "band_matrix.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "band_matrix.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

using D = ScalableTag<double>;
using V = Vec<D>;
constexpr size_t N = MaxLanes(D());

/// A vector of sums of complex products, in four parts so that no addition waits for another.
struct product_sum {
    HWY_INLINE product_sum() : rr(Zero(D())), ii(rr), ri(rr), ir(rr) {}
    /// Adds (x_re + j x_im) (re + j im).
    HWY_INLINE void add(const double* x_re, const double* x_im, V re, V im)
    {
        const V a = LoadU(D(), x_re), b = LoadU(D(), x_im);
        rr = MulAdd(a, re, rr), ii = MulAdd(b, im, ii);
        ri = MulAdd(a, im, ri), ir = MulAdd(b, re, ir);
    }
    HWY_INLINE V real() const { return Sub(rr, ii); }
    HWY_INLINE V imag() const { return Add(ri, ir); }
    V rr, ii, ri, ir;
};

bool factor_band(band_matrix& a)
{
    const D d;
    const size_t band = a.band();
    for (size_t j = 0; j < a.size(); ++j) {
        double *const re = a.re(j), *const im = a.im(j);
        for (size_t row = 0; row < band; row += N) {
            product_sum sum;
            // The newest column comes last, as it has only just been stored.
            for (size_t back = std::min(j, band - row); back > 0; --back) {
                const double *const x = a.re(j - back), *const y = a.im(j - back);
                sum.add(x + back + row, y + back + row, Set(d, x[back] * x[0]),
                        Set(d, -y[back] * x[0]));
            }
            Store(Sub(Load(d, re + row), sum.real()), d, re + row);
            Store(Sub(Load(d, im + row), sum.imag()), d, im + row);
        }
        if (!(re[0] > 0))
            return false;
        re[0] = 1 / re[0];
    }
    return true;
}

void solve_band(const band_matrix& a, cf64* x)
{
    const D d;
    const size_t size = a.size(), band = a.band(), padded = size + band + band_matrix::lanes;
    thread_local scratch memory;
    double *const re = memory.get<double>(2 * padded), *const im = re + padded;
    std::fill_n(re, 2 * padded, 0.0);
    for (size_t j = 0; j < size; ++j)
        re[j] = x[j].real(), im[j] = x[j].imag();
    for (size_t j = 0; j < size; ++j) {
        const V u = Set(d, re[j] * a.re(j)[0]), v = Set(d, im[j] * a.re(j)[0]);
        for (size_t row = 1; row <= band; row += N) {
            product_sum sum;
            sum.add(a.re(j) + row, a.im(j) + row, u, v);
            StoreU(Sub(LoadU(d, re + j + row), sum.real()), d, re + j + row);
            StoreU(Sub(LoadU(d, im + j + row), sum.imag()), d, im + j + row);
        }
    }
    std::fill(re + size, re + padded, 0.0);
    std::fill(im + size, im + padded, 0.0);
    for (size_t j = size; j-- > 0;) {
        product_sum sum;
        for (size_t row = 1; row <= band; row += N)
            sum.add(re + j + row, im + j + row, LoadU(d, a.re(j) + row),
                    Neg(LoadU(d, a.im(j) + row)));
        re[j] = (re[j] - GetLane(SumOfLanes(d, sum.real()))) * a.re(j)[0];
        im[j] = (im[j] - GetLane(SumOfLanes(d, sum.imag()))) * a.re(j)[0];
        x[j] = {re[j], im[j]};
    }
}

void invert(const band_matrix& a, size_t kept, cf64* out)
{
    const D d;
    const size_t size = a.size(), band = a.band();
    // A ring of the inverse's last columns, each from `band` rows above its diagonal to as many
    // below. Lanes past that end hold nothing of use, and are never read alone.
    size_t ring = 1;
    while (ring <= band)
        ring *= 2;
    const size_t half = round_up(2 * band + 1, band_matrix::lanes) + band_matrix::lanes;
    thread_local scratch memory;
    double* const columns = memory.get<double>(2 * half * ring);
    std::fill_n(columns, 2 * half * ring, 0.0);
    const auto diagonal_of = [=](size_t j) { return columns + 2 * half * (j & (ring - 1)) + band; };

    for (size_t j = size; j-- > 0;) {
        const double *const re = a.re(j), *const im = a.im(j), scale = re[0];
        const size_t reach = std::min(band, size - 1 - j);
        double* const own = diagonal_of(j);
        for (size_t row = 1; row <= reach; row += N) {
            product_sum sum;
            for (size_t k = reach; k > 0; --k) {
                const double* const column = diagonal_of(j + k) + row - k;
                sum.add(column, column + half, Set(d, re[k]), Set(d, im[k]));
            }
            const auto inside = FirstN(d, reach + 1 - row);
            StoreU(IfThenElseZero(inside, Mul(sum.real(), Set(d, -scale))), d, own + row);
            StoreU(IfThenElseZero(inside, Mul(sum.imag(), Set(d, -scale))), d, own + half + row);
        }
        double diagonal = 1;
        for (size_t k = 1; k <= reach; ++k) {
            diagonal -= re[k] * own[k] + im[k] * own[half + k];
            double* const mirror = diagonal_of(j + k) - k;
            mirror[0] = own[k], mirror[half] = -own[half + k];
        }
        own[0] = diagonal * scale, own[half] = 0;
        for (size_t k = 0; k <= kept; ++k)
            out[j * (kept + 1) + k] = k <= reach ? cf64(own[k], own[half + k]) : 0;
    }
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(factor_band);
HWY_EXPORT(solve_band);
HWY_EXPORT(invert);

bool factor(band_matrix& a)
{
    return HWY_DYNAMIC_DISPATCH(factor_band)(a);
}

void solve(const band_matrix& factors, cf64* x)
{
    HWY_DYNAMIC_DISPATCH(solve_band)(factors, x);
}

void invert_band(const band_matrix& factors, size_t kept, cf64* out)
{
    HWY_DYNAMIC_DISPATCH(invert)(factors, kept, out);
}

double log_determinant(const band_matrix& factors)
{
    double sum = 0;
    for (size_t j = 0; j < factors.size(); ++j)
        sum -= std::log(factors.re(j)[0]);
    return sum;
}

} // namespace gr::turboeq::kernels
#endif
