// Reverse-mode differentiation of a kept sweep.
// Compiled once per instruction set.
#if defined(TURBOEQ_GRADIENT_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_GRADIENT_INL
#undef TURBOEQ_GRADIENT_INL
#else
#define TURBOEQ_GRADIENT_INL
#endif

#include "sweep-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

/// The derivative by the log of each state's value flows back along its recursion, shared among the
/// edges that made that value. Every quantity stays bounded, in any arithmetic.
template <class Ring, class Wiring>
class gradient_sweep : sweep<Ring, Wiring>
{
    using base = sweep<Ring, Wiring>;
    using base::alpha, base::beta, base::gamma, base::frame, base::sums, base::totals, base::wiring;
    using base::ev, base::sv, base::N;
    using typename base::D, typename base::T, typename base::V;

public:
    explicit gradient_sweep(siso::workspace& w)
        : base(w), flow(w.flow.get<V>(2 * frame.steps * ev())), direct(flow + frame.steps * ev())
    {
    }

    void run(const siso_gradient& out)
    {
        against_alpha(out.d_extrinsic);
        V* const d_weights = this->locals + 2 * sv() + ev();
        against_beta(d_weights, out.d_z);
        // Edges that repeat to fill a vector each hold their share of the derivative.
        const size_t edges = this->graph.edges();
        std::fill_n(out.d_weights, 3 * edges, 0.0f);
        for (size_t row = 0; row < 3; ++row) {
            const T* sum = reinterpret_cast<const T*>(d_weights + row * ev());
            for (size_t done = 0; done < ev() * N; done += edges)
                for (size_t e = 0; e < edges; ++e)
                    out.d_weights[row * edges + e] += sum[done + e];
        }
    }

private:
    void against_alpha(const float* d_extrinsic)
    {
        const D d;
        const Wiring w = wiring;
        V *adjoint = this->locals, *next = adjoint + sv(), *const spare = next + sv();
        std::fill_n(adjoint, sv(), Zero(d));
        for (size_t t = frame.steps; t-- > 0; std::swap(adjoint, next)) {
            const V *a = alpha + t * sv(), *b = beta + (t + 1) * sv(), *g = gamma + t * ev();
            const V scale = Set(d, this->alpha_scale[t]);
            const bool shared = Ring::bounded && this->period == 1;
            const V common = shared ? by_outputs(t, 0, d_extrinsic, Set(d, T(1))) : Zero(d);
            const auto edge = [&](size_t i) TURBOEQ_LAMBDA {
                const V ahead = Ring::times(w.from(a, i), g[i]),
                        joint = Ring::times(ahead, w.to(b, i));
                const V own = direct[t * ev() + i] =
                    shared ? Mul(joint, common) : by_outputs(t, i, d_extrinsic, joint);
                const V part = Ring::share(Ring::times(ahead, scale), w.to(a + sv(), i));
                return flow[t * ev() + i] = MulAdd(part, w.to(adjoint, i), own);
            };
            w.leaving(edge, add_lanes(), spare,
                      [&](size_t i, V sum) TURBOEQ_LAMBDA { next[i] = sum; });
        }
    }

    /// The derivative by the log of the edges in vector i, which have these joint probabilities,
    /// through the outputs of their own step.
    HWY_INLINE V by_outputs(size_t t, size_t i, const float* d_extrinsic, V joint) const
    {
        const D d;
        V sum = Zero(d);
        for (size_t j = 0; j < this->bits; ++j) {
            const V delta = Set(d, d_extrinsic[t * this->bits + j]);
            const T* total = totals + 2 * j * this->chunk + t;
            const auto is_one = Eq(this->masks[(2 * j + 1) * ev() + i], Set(d, Ring::one));
            const V part = Ring::share(
                joint, IfThenElse(is_one, Set(d, total[this->chunk]), Set(d, total[0])));
            sum = MulAdd(part, IfThenElse(is_one, delta, Neg(delta)), sum);
        }
        return sum;
    }

    void against_beta(V* HWY_RESTRICT d_weights, cf32* d_z)
    {
        const D d;
        const Wiring w = wiring;
        const V *const by_re = this->metrics.row(0), *const by_im = this->metrics.row(1);
        V *adjoint = this->locals, *next = adjoint + sv();
        std::fill_n(adjoint, sv(), Zero(d));
        std::fill_n(d_weights, 3 * ev(), Zero(d));
        for (size_t first = 0; first < frame.steps; first += N) {
            const size_t count = std::min(N, frame.steps - first);
            std::fill_n(sums, 2 * N, Zero(d));
            for (size_t t = first; t < first + count; ++t, std::swap(adjoint, next)) {
                const V *b = beta + t * sv(), *g = gamma + t * ev();
                const bool seen = usable(frame.z[t]);
                const V scale = Set(d, this->beta_scale[t]), unit = Set(d, seen);
                const V re = Set(d, seen ? frame.z[t].real() : 0),
                        im = Set(d, seen ? frame.z[t].imag() : 0);
                V d_re = Zero(d), d_im = Zero(d);
                const auto edge = [&](size_t i) TURBOEQ_LAMBDA {
                    const V made = Ring::times(Ring::times(g[i], w.to(b + sv(), i)), scale);
                    const V passed = Mul(Ring::share(made, w.from(b, i)), w.from(adjoint, i));
                    const V d_metric = Add(passed, flow[t * ev() + i]);
                    d_weights[i] = MulAdd(d_metric, re, d_weights[i]);
                    d_weights[ev() + i] = MulAdd(d_metric, im, d_weights[ev() + i]);
                    d_weights[2 * ev() + i] = MulAdd(d_metric, unit, d_weights[2 * ev() + i]);
                    d_re = MulAdd(d_metric, by_re[i], d_re);
                    d_im = MulAdd(d_metric, by_im[i], d_im);
                    return Add(passed, direct[t * ev() + i]);
                };
                w.entering(edge, add_lanes(), Zero(d),
                           [&](size_t i, V sum) TURBOEQ_LAMBDA { next[i] = sum; });
                sums[t - first] = Mul(d_re, unit);
                sums[N + t - first] = Mul(d_im, unit);
            }
            HWY_ALIGN T re[N], im[N];
            Store(reduce_each(d, sums, add_lanes()), d, re);
            Store(reduce_each(d, sums + N, add_lanes()), d, im);
            for (size_t t = 0; t < count; ++t)
                d_z[first + t] = cf32(re[t], im[t]);
        }
    }

    V *const flow, *const direct;
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
