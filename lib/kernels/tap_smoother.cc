#include "band_matrix.h"

#include <gnuradio/turboeq/kernels/filter.h>
#include <gnuradio/turboeq/kernels/tap_smoother.h>
#include <gnuradio/turboeq/kernels/training.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tap_smoother.cc"
#include <hwy/foreach_target.h>

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

using D = ScalableTag<float>;
using V = Vec<D>;
constexpr size_t N = MaxLanes(D()), order = tap_smoother::order, pairs = order * (order + 1) / 2;
/// Symbols handled at a time: few enough for the cache, and for sums in single precision.
constexpr size_t piece = 256;

/// A run of symbols between two knots, with the four B-splines that cover it.
struct spline_piece {
    /// The first symbol and the first knot.
    size_t first = 0, knot = 0, count = 0;
    /// Zero after `count`.
    HWY_ALIGN float basis[order][piece];

    /// Moves on to the next piece, or returns false.
    HWY_INLINE bool next(size_t total, size_t spacing)
    {
        if ((first += count) == total)
            return false;
        knot = first / spacing;
        count = std::min({piece, total - first, (knot + 1) * spacing - first});
        const float start = first - knot * spacing + 0.5f, step = 1.0f / spacing;
        const int inside = count, padded = round_up(count, N);
#pragma omp simd
        for (int t = 0; t < padded; ++t) {
            const float u = (start + t) * step, v = 1 - u, sixth = t < inside ? 1 / 6.0f : 0;
            basis[0][t] = sixth * v * v * v;
            basis[1][t] = sixth * (4 + u * u * (3 * u - 6));
            basis[2][t] = sixth * (4 + v * v * (3 * v - 6));
            basis[3][t] = sixth * u * u * u;
        }
        return true;
    }
};

/// For each of `Count` rows, the sum over a piece of row[t] times the sum over the branches of
/// weight conj(a) b. `a` and `b` are real planes, with their imaginary ones `stride` later.
template <size_t Count>
HWY_INLINE void weighted_sums(const float (*rows)[piece], size_t count, const float* weight,
                              const float* a, const float* b, size_t stride, size_t branches,
                              size_t branch_stride, cf64* sums)
{
    const D d;
    constexpr size_t padded = round_up(2 * Count, N);
    V total[padded];
    for (size_t i = 0; i < padded; ++i)
        total[i] = Zero(d);
    for (size_t t = 0; t < count; t += N) {
        V re = Zero(d), im = Zero(d);
        for (size_t c = 0, at = t; c < branches; ++c, at += branch_stride) {
            const V w = LoadU(d, weight + at);
            const V x = Mul(w, LoadU(d, a + at)), y = Mul(w, LoadU(d, a + stride + at));
            const V u = LoadU(d, b + at), v = LoadU(d, b + stride + at);
            re = MulAdd(x, u, MulAdd(y, v, re));
            im = MulAdd(x, v, NegMulAdd(y, u, im));
        }
#pragma GCC unroll 10
        for (size_t i = 0; i < Count; ++i) {
            total[2 * i] = MulAdd(re, Load(d, rows[i] + t), total[2 * i]);
            total[2 * i + 1] = MulAdd(im, Load(d, rows[i] + t), total[2 * i + 1]);
        }
    }
    HWY_ALIGN float found[padded];
    for (size_t i = 0; i < padded; i += N)
        Store(reduce_each(d, total + i, add_lanes()), d, found + i);
    for (size_t i = 0; i < Count; ++i)
        sums[i] = {found[2 * i], found[2 * i + 1]};
}

/// Adds the normal equations. Unknown number knot * rank + shape is that shape's gain at that knot.
void add_normal_equations(const tap_smoother& size, const float* planes, size_t stride,
                          size_t spacing, band_matrix& matrix, cf64* right)
{
    const size_t rank = size.rank, branch_stride = (2 * rank + 3) * stride;
    HWY_ALIGN float products[pairs][piece];
    cf64 sums[pairs];
    for (spline_piece s; s.next(size.count, spacing);) {
        for (size_t j = 0, pair = 0; j < order; ++j)
            for (size_t i = j; i < order; ++i, ++pair)
                for (size_t t = 0; t < round_up(s.count, N); ++t)
                    products[pair][t] = s.basis[i][t] * s.basis[j][t];
        const float* const weight = planes + s.first;
        const auto output = [&](size_t shape) { return weight + (1 + 2 * shape) * stride; };
        for (size_t p = 0; p < rank; ++p) {
            for (size_t q = 0; q <= p; ++q) {
                weighted_sums<pairs>(products, s.count, weight, output(p), output(q), stride,
                                     size.branches, branch_stride, sums);
                for (size_t j = 0, pair = 0; j < order; ++j) {
                    for (size_t i = j; i < order; ++i, ++pair) {
                        const size_t column = (s.knot + j) * rank, below = (i - j) * rank;
                        matrix.add(column + q, below + p - q, sums[pair]);
                        if (i > j && p > q)
                            matrix.add(column + p, below + q - p, std::conj(sums[pair]));
                    }
                }
            }
            weighted_sums<order>(s.basis, s.count, weight, output(p), output(rank), stride,
                                 size.branches, branch_stride, sums);
            for (size_t i = 0; i < order; ++i)
                right[(s.knot + i) * rank + p] += sums[i];
        }
    }
}

/// `knot_taps` are knots x `taps_count`, and `knot_errors` knots x order by column.
void interpolate(const cf32* knot_taps, size_t taps_count, const float* knot_errors, size_t count,
                 size_t spacing, cf32* taps, float* error)
{
    for (spline_piece s; s.next(count, spacing);) {
        const auto& b = s.basis;
        for (size_t l = 0; l < taps_count; ++l) {
            const cf32* const at = knot_taps + s.knot * taps_count + l;
            const cf32 k0 = at[0], k1 = at[taps_count], k2 = at[2 * taps_count],
                       k3 = at[3 * taps_count];
            float* const out = reinterpret_cast<float*>(taps + l * count + s.first);
#pragma omp simd
            for (size_t t = 0; t < s.count; ++t) {
                out[2 * t] = b[0][t] * k0.real() + b[1][t] * k1.real() + b[2][t] * k2.real() +
                             b[3][t] * k3.real();
                out[2 * t + 1] = b[0][t] * k0.imag() + b[1][t] * k1.imag() + b[2][t] * k2.imag() +
                                 b[3][t] * k3.imag();
            }
        }
        std::fill_n(error + s.first, s.count, 0.0f);
        for (size_t j = 0; j < order; ++j) {
            for (size_t i = j; i < order; ++i) {
                const float share = knot_errors[(s.knot + j) * order + i - j] * (i > j ? 2 : 1);
                for (size_t t = 0; t < s.count; ++t)
                    error[s.first + t] += share * b[i][t] * b[j][t];
            }
        }
        // Terms of both signs can round to below zero.
        for (size_t t = 0; t < s.count; ++t)
            error[s.first + t] = std::max(error[s.first + t], 0.0f);
    }
}

float dot_floats(const float* a, const float* b, size_t count)
{
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t t = 0; t < count; ++t)
        sum += a[t] * b[t];
    return sum;
}

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turboeq::kernels
{

HWY_EXPORT(add_normal_equations);
HWY_EXPORT(interpolate);
HWY_EXPORT(dot_floats);

/// The normal equations are summed in single precision. Raising their diagonal by this share keeps
/// them positive definite.
constexpr double loading = 3e-6;
/// The most floats in a vector. Each plane ends in as many zeros.
constexpr size_t plane_padding = 16;

struct tap_smoother::factors : band_matrix {};

tap_smoother::tap_smoother(const training_block& block, const cf32* shapes, size_t rank_)
    : branches(block.branches), length(block.length), count(block.count), rank(rank_),
      shapes_(shapes, shapes + rank * branches * length), stride_(count + plane_padding),
      factors_(std::make_shared<factors>())
{
    require(branches > 0 && length > 0 && count > 0 && rank > 0, "there is nothing to smooth");
    planes_.resize(branches * (2 * rank + 3) * stride_);
    std::vector<cf32> output(count);
    float* plane = planes_.data();
    const auto split = [&](const cf32* values) {
        for (size_t t = 0; t < count; ++t)
            plane[t] = values[t].real(), plane[stride_ + t] = values[t].imag();
        plane += 2 * stride_;
    };
    for (size_t c = 0; c < branches; ++c) {
        std::copy_n(block.weight + c * count, count, plane);
        plane += stride_;
        for (size_t r = 0; r < rank; ++r) {
            convolve(block.symbols, count, shapes + (r * branches + c) * length, length,
                     output.data());
            split(output.data());
        }
        split(block.samples + c * count);
    }
}

double tap_smoother::fit(size_t spacing, const double* prior)
{
    const flush_denormals guard;
    const size_t knot_count = knots(count, spacing), size = knot_count * rank;
    band_matrix& matrix = *factors_;
    matrix.resize(size, order * rank - 1);
    std::vector<cf64> right(size);
    HWY_DYNAMIC_DISPATCH(add_normal_equations)(*this, planes_.data(), stride_, spacing, matrix,
                                               right.data());
    prior_.assign(prior, prior + knot_count * order);
    for (size_t j = 0; j < size; ++j) {
        matrix.re(j)[0] *= 1 + loading;
        for (size_t i = 0; i < order; ++i)
            matrix.re(j)[i * rank] += prior[j / rank * order + i];
    }
    spacing_ = 0;
    if (!factor(matrix))
        return -std::numeric_limits<double>::infinity();
    spacing_ = spacing;
    knots_ = right;
    solve(matrix, knots_.data());
    double explained = 0;
    for (size_t j = 0; j < size; ++j)
        explained += (std::conj(right[j]) * knots_[j]).real();
    return explained - log_determinant(matrix);
}

double tap_smoother::result(cf32* taps, float* error) const
{
    require(spacing_ > 0, "there is no fit");
    const flush_denormals guard;
    const size_t knot_count = knots(count, spacing_), kept = (order - 1) * rank,
                 taps_count = branches * length;
    std::vector<cf64> inverse(knots_.size() * (kept + 1));
    invert_band(*factors_, kept, inverse.data());

    std::vector<cf32> knot_taps(knot_count * taps_count);
    std::vector<float> knot_errors(knot_count * order);
    double parameters = knots_.size();
    for (size_t r = 0; r < rank; ++r) {
        const cf32* const shape = shapes_.data() + r * taps_count;
        const float power = mean_power(shape, taps_count) * taps_count;
        for (size_t k = 0; k < knot_count; ++k) {
            const cf32 gain(knots_[k * rank + r]);
            for (size_t l = 0; l < taps_count; ++l)
                knot_taps[k * taps_count + l] += gain * shape[l];
            for (size_t i = 0; i < order; ++i) {
                const double covariance = inverse[(k * rank + r) * (kept + 1) + i * rank].real();
                knot_errors[k * order + i] += power * covariance;
                parameters -= (i ? 2 : 1) * prior_[k * order + i] * covariance;
            }
        }
    }
    HWY_DYNAMIC_DISPATCH(interpolate)(knot_taps.data(), taps_count, knot_errors.data(), count,
                                      spacing_, taps, error);
    return parameters;
}

void correlate_spans(const training_block& block, size_t span, cf32* correlation, float* energy)
{
    const size_t length = block.length, count = block.count;
    std::vector<float> power(count + length - 1);
    for (size_t t = 0; t < power.size(); ++t)
        power[t] = std::norm(block.symbols[t]);
    std::vector<cf32> weighted(std::min(span, count));
    for (size_t first = 0; first < count; first += span) {
        const size_t size = std::min(span, count - first);
        for (size_t c = 0; c < block.branches; ++c, correlation += length) {
            const float* const weight = block.weight + c * count + first;
            for (size_t t = 0; t < size; ++t)
                weighted[t] = weight[t] * block.samples[c * count + first + t];
            correlate(block.symbols + first, size, weighted.data(), length, correlation);
            for (size_t l = 0; l < length; ++l)
                *energy++ = HWY_DYNAMIC_DISPATCH(dot_floats)(
                    weight, power.data() + first + length - 1 - l, size);
        }
    }
}

} // namespace gr::turboeq::kernels
#endif
