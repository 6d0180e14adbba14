// Vector exp and log, good to about 2e-7, for float and double. Compiled once per instruction set.
#if defined(TURBOEQ_MATH_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_MATH_INL
#undef TURBOEQ_MATH_INL
#else
#define TURBOEQ_MATH_INL
#endif

#include "targets.h"

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{
using namespace hwy::HWY_NAMESPACE;

constexpr double ln2 = 0.6931471805599453;

template <class T>
constexpr int mantissa_bits = std::numeric_limits<T>::digits - 1;
template <class T>
constexpr int exponent_bias = std::numeric_limits<T>::max_exponent - 1;

/// e^x 2^shift, but no less than about the smallest normal number. It must not overflow.
template <class D, class V>
HWY_INLINE V exp_shifted(D d, V x, int shift = 0)
{
    using T = TFromD<D>;
    const RebindToSigned<D> di;
    const V y = Max(Mul(x, Set(d, T(1 / ln2))), Set(d, T(2 - exponent_bias<T> - shift)));
    // Adding this leaves the rounded value, plus the shift, in the low bits.
    const V magic = Set(d, T(3ull << (mantissa_bits<T> - 1)) + T(shift));
    const V whole = Add(y, magic);
    const V f = Sub(y, Sub(whole, magic));
    V p = MulAdd(f, Set(d, T(0.00132186773)), Set(d, T(0.00967170722)));
    p = MulAdd(p, f, Set(d, T(0.0555089306)));
    p = MulAdd(p, f, Set(d, T(0.240222379)));
    p = MulAdd(p, f, Set(d, T(0.693146856)));
    p = MulAdd(p, f, Set(d, T(1)));
    return BitCast(d, Add(BitCast(di, p), ShiftLeft<mantissa_bits<T>>(BitCast(di, whole))));
}

/// ln(a / b) for a, b >= 0, also where the quotient would overflow. Zero counts as very small.
template <class D, class V>
HWY_INLINE V log_ratio(D d, V a, V b)
{
    using T = TFromD<D>;
    const RebindToSigned<D> di;
    using I = TFromD<decltype(di)>;
    constexpr int bits = mantissa_bits<T>;
    const V fraction = BitCast(d, Set(di, (I(1) << bits) - 1));
    const V one = Set(d, T(1));
    const V ma = Or(And(a, fraction), one), mb = Or(And(b, fraction), one);
    const V octaves =
        ConvertTo(d, Sub(ShiftRight<bits>(BitCast(di, a)), ShiftRight<bits>(BitCast(di, b))));
    const V s = Div(Sub(ma, mb), Add(ma, mb)), s2 = Mul(s, s);
    V p = MulAdd(s2, Set(d, T(0.28448347)), Set(d, T(0.27901778)));
    p = MulAdd(p, s2, Set(d, T(0.40028675)));
    p = MulAdd(p, s2, Set(d, T(0.66666262)));
    p = MulAdd(p, s2, Set(d, T(2)));
    return MulAdd(octaves, Set(d, T(ln2)), Mul(p, s));
}

/// Combines neighbouring lanes of v[0..count), in place, into half as many vectors.
template <class D, class V, class Op>
HWY_INLINE void combine_pairs(D d, V* v, size_t count, Op op)
{
#if HWY_TARGET != HWY_SCALAR
    if constexpr (MaxLanes(D()) > 1) {
        if (count == 1)
            v[0] = op(ConcatEven(d, v[0], v[0]), ConcatOdd(d, v[0], v[0]));
        const size_t half = count / 2;
#pragma GCC unroll 8
        for (size_t i = 0; i < half; ++i)
            v[i] = op(ConcatEven(d, v[2 * i + 1], v[2 * i]), ConcatOdd(d, v[2 * i + 1], v[2 * i]));
    }
#else
    (void)d, (void)v, (void)count, (void)op;
#endif
}

/// Lane i of the result combines all lanes of v[i]. Far cheaper than reducing each on its own.
template <class D, class V, class Op>
HWY_INLINE V reduce_each(D d, V* v, Op op)
{
#pragma GCC unroll 4
    for (size_t count = MaxLanes(D()); count > 1; count /= 2)
        combine_pairs(d, v, count, op);
    return v[0];
}

/// Transposes as many vectors as there are lanes.
template <class D, class V>
HWY_INLINE void transpose(D d, V* v)
{
#if HWY_TARGET != HWY_SCALAR
    constexpr size_t N = MaxLanes(D());
    if constexpr (N > 1) {
#pragma GCC unroll 4
        for (size_t done = 1; done < N; done *= 2) {
            V next[N];
#pragma GCC unroll 8
            for (size_t i = 0; i < N / 2; ++i) {
                next[i] = ConcatEven(d, v[2 * i + 1], v[2 * i]);
                next[N / 2 + i] = ConcatOdd(d, v[2 * i + 1], v[2 * i]);
            }
#pragma GCC unroll 16
            for (size_t i = 0; i < N; ++i)
                v[i] = next[i];
        }
    }
#else
    (void)d, (void)v;
#endif
}

/// out[j * out_stride + i] = in[i * in_stride + j], for i < rows and j < columns.
inline void transpose_matrix(const float* in, size_t in_stride, size_t rows, size_t columns,
                             float* out, size_t out_stride)
{
    const ScalableTag<float> d;
    constexpr size_t N = MaxLanes(d);
    if (rows < N || columns < N) {
        for (size_t i = 0; i < rows; ++i)
            for (size_t j = 0; j < columns; ++j)
                out[j * out_stride + i] = in[i * in_stride + j];
        return;
    }
    // The last block of each side overlaps the one before it.
    for (size_t row = 0; row < rows; row += N) {
        for (size_t column = 0; column < columns; column += N) {
            const size_t i = std::min(row, rows - N), j = std::min(column, columns - N);
            Vec<decltype(d)> block[N];
#pragma GCC unroll 16
            for (size_t k = 0; k < N; ++k)
                block[k] = LoadU(d, in + (i + k) * in_stride + j);
            transpose(d, block);
#pragma GCC unroll 16
            for (size_t k = 0; k < N; ++k)
                StoreU(block[k], d, out + (j + k) * out_stride + i);
        }
    }
}

/// Calls step(tag, i) for vectors of floats that cover [0, count), perhaps some twice.
template <class Step>
HWY_INLINE void over_floats(size_t count, Step step)
{
    const ScalableTag<float> wide;
    size_t i = 0;
    for (; i + Lanes(wide) <= count; i += Lanes(wide))
        step(wide, i);
    if (i > 0 && i < count)
        step(wide, count - Lanes(wide));
    for (const size_t end = i ? 0 : count; i < end; ++i)
        step(CappedTag<float, 1>(), i);
}

/// Unrolled, so that a few vectors stay in registers.
template <class V>
HWY_INLINE void copy_vectors(const V* from, size_t count, V* to)
{
    TURBOEQ_UNROLL
    for (size_t i = 0; i < count; ++i)
        to[i] = from[i];
}

struct add_lanes {
    template <class V>
    HWY_INLINE V operator()(V a, V b) const
    {
        return Add(a, b);
    }
};

struct max_lanes {
    template <class V>
    HWY_INLINE V operator()(V a, V b) const
    {
        return Max(a, b);
    }
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
