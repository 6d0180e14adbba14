// The arithmetics in which the trellis engine runs. Compiled once per instruction set.
#if defined(TURBOEQ_SEMIRING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_SEMIRING_INL
#undef TURBOEQ_SEMIRING_INL
#else
#define TURBOEQ_SEMIRING_INL
#endif

#include "math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

/// Probabilities: only multiplies and adds, but a limited range.
///
/// State and edge values peak near 2^peak, so that a product of three still fits. Values that
/// would underflow are raised to a floor instead. That can only add probability, by an amount
/// known in advance, so the engine can tell afterwards whether its result was exact.
template <class D_>
struct probability {
    using D = D_;
    using T = TFromD<D>;
    using V = Vec<D>;
    static constexpr bool bounded = true;
    static constexpr int bias = exponent_bias<T>;
    static constexpr int peak = sizeof(T) == 4 ? 36 : 320;
    static constexpr T zero = 0, one = 1;
    /// ln of what the floors can add to the total of a step, per state.
    static constexpr double log_floor_mass = (3 - bias + 2 * peak) * ln2;
    static constexpr double log_peak = peak * ln2;

    HWY_INLINE V operator()(V a, V b) const { return Add(a, b); }
    static HWY_INLINE V times(V a, V b) { return Mul(a, b); }
    static HWY_INLINE V from_log(V x) { return exp_shifted(D(), x, peak); }
    static HWY_INLINE V log_of_ratio(V a, V b) { return log_ratio(D(), a, b); }
    static double to_log(T x) { return std::log(double(x)); }
    /// a / b, as a plain number.
    static HWY_INLINE V share(V a, V b)
    {
        return Div(a, Max(b, Set(D(), std::numeric_limits<T>::min())));
    }

    static HWY_INLINE V rescale(V sum, V scale)
    {
        return MulAdd(sum, scale, Set(D(), std::numeric_limits<T>::min()));
    }
    static HWY_INLINE V plain_scale() { return power_of_two(bias - peak); }
    /// The power of two, at most 1, that undoes an edge's peak and brings `largest` to the peak.
    static HWY_INLINE V scale_for(V largest)
    {
        const RebindToSigned<D> di;
        const auto exponent = ShiftRight<mantissa_bits<T>>(MaxOfLanes(di, BitCast(di, largest)));
        const auto inverse = Min(Sub(Set(di, 2 * bias), exponent), Set(di, bias));
        return BitCast(D(), ShiftLeft<mantissa_bits<T>>(Max(inverse, Set(di, 1))));
    }

private:
    static HWY_INLINE V power_of_two(int biased)
    {
        return BitCast(D(), ShiftLeft<mantissa_bits<T>>(Set(RebindToSigned<D>(), biased)));
    }
};

/// Log-probabilities: any range. Sums are exact, or with `MaxLog` just the larger term.
template <class D_, bool MaxLog>
struct logarithm {
    using D = D_;
    using T = TFromD<D>;
    using V = Vec<D>;
    static constexpr bool bounded = false;
    static constexpr T zero = T(-1e30), one = 0;
    static constexpr double log_floor_mass = 0, log_peak = 0;

    HWY_INLINE V operator()(V a, V b) const
    {
        if (MaxLog)
            return Max(a, b);
        const V unit = Set(D(), T(1));
        const V smaller = exp_shifted(D(), Neg(Abs(Sub(a, b))));
        return Add(Max(a, b), log_ratio(D(), Add(unit, smaller), unit));
    }
    static HWY_INLINE V times(V a, V b) { return Add(a, b); }
    static HWY_INLINE V from_log(V x) { return Max(x, Set(D(), zero)); }
    static HWY_INLINE V log_of_ratio(V a, V b) { return Sub(a, b); }
    static double to_log(T x) { return x; }
    static HWY_INLINE V share(V a, V b) { return exp_shifted(D(), Min(Sub(a, b), Zero(D()))); }

    static HWY_INLINE V rescale(V sum, V scale) { return Add(sum, scale); }
    static HWY_INLINE V plain_scale() { return Zero(D()); }
    static HWY_INLINE V scale_for(V largest) { return Neg(MaxOfLanes(D(), largest)); }
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
