// The forward-backward algorithm, once, for every arithmetic and wiring.
// Compiled once per instruction set.
#if defined(TURBOEQ_SWEEP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_SWEEP_INL
#undef TURBOEQ_SWEEP_INL
#else
#define TURBOEQ_SWEEP_INL
#endif

#include "metrics-inl.h"
#include "wiring-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

template <class Ring, class Wiring>
class sweep
{
protected:
    using D = typename Ring::D;
    using T = TFromD<D>;
    using V = Vec<D>;
    using DI = RebindToSigned<D>;
    using I = TFromD<DI>;
    /// Also the number of steps in a tile: what ends in one number a step is done a tile at a time.
    static constexpr size_t N = MaxLanes(D());

public:
    explicit sweep(siso::workspace& w) : sweep(w, tables_for<Ring>(w)) {}

    /// Returns false if this arithmetic's range was too small for an exact result.
    bool run(float* extrinsic)
    {
        metrics.load_weights();
        boundary(frame.start_state, alpha_of(0));
        double log_total = -Ring::log_peak;
        for (size_t c = 0; c < chunks; ++c) {
            if (c > 0 && !all_alpha)
                std::copy_n(alpha + chunk * sv(), sv(), alpha);
            if (!all_alpha)
                std::copy_n(alpha, sv(), checkpoints + c * sv());
            metrics.compute(c * chunk, length(c), gamma, shift);
            forward(alpha_of(c), length(c));
            for (size_t t = 0; frame.log_total && t < length(c); ++t)
                log_total += shift[t] - Ring::to_log(alpha_scale[t]) - Ring::log_peak;
        }
        if (frame.log_total)
            *frame.log_total = log_total + final_mass();
        boundary(frame.end_state, beta + (frame.keep ? frame.steps * sv() : 0));
        // The floors may have added no more than e^-11 of the smaller probability of any output.
        const double margin = Ring::log_floor_mass + std::log(double(graph.states)) + 11;
        for (size_t c = chunks; c-- > 0;) {
            if (c + 1 < chunks)
                metrics.compute(c * chunk, length(c), gamma, shift);
            if (c + 1 < chunks && !all_alpha) {
                std::copy_n(checkpoints + c * sv(), sv(), alpha);
                forward(alpha, length(c));
            }
            if (period <= (Wiring::fixed_state_vectors ? 1 : sv()) && wiring.lanes_are_states() &&
                !frame.keep)
                backward<true>(alpha_of(c), length(c));
            else
                backward<false>(alpha_of(c), length(c));
            outputs(c, extrinsic);
            if (Ring::bounded && !(Ring::to_log(least_total) - margin > largest_llr))
                return false;
        }
        return true;
    }

protected:
    HWY_INLINE size_t ev() const { return wiring.edge_vectors(); }
    HWY_INLINE size_t sv() const { return wiring.state_vectors(); }

    const siso_frame& frame;
    const trellis& graph;
    const Wiring wiring;
    edge_metrics<Ring, Wiring::fixed_edge_vectors> metrics;
    const size_t bits, period;
    const V* masks;
    size_t chunk;
    V *gamma, *alpha, *beta, *sums, *locals;
    /// The scale of each step, and by bit and then its value, the total of each step's edges.
    T *alpha_scale, *beta_scale, *totals;

private:
    using state_values = vectors<V, Wiring::fixed_state_vectors>;
    static constexpr size_t near_cache = 16 << 10, far_cache = 1 << 20, alpha_bytes = 16 << 20;

    /// A frame that fits the cache is one chunk. A longer one has its edges computed twice, a small
    /// chunk at a time, and a still longer one its forward recursion too, from checkpoints.
    sweep(siso::workspace& w, siso_tables& tables)
        : frame(w.frame), graph(w.graph), wiring(graph, tables.source.get<I>(0)),
          metrics(w, tables), bits(graph.label_bits), period(tables.period),
          masks(tables.masks.get<V>(0)), llr(w.llr.get<float>(0))
    {
        const size_t steps = frame.steps, step_bytes = (ev() + sv()) * sizeof(V);
        require(!frame.keep || steps * step_bytes <= size_t(1) << 30,
                "the gradient of this many steps needs over 3 GB: train on shorter pieces");
        const bool whole = frame.keep || steps * step_bytes <= far_cache;
        all_alpha = whole || steps * sv() * sizeof(V) <= alpha_bytes;
        const size_t small =
            std::max<size_t>(near_cache / step_bytes, all_alpha ? 1 : std::sqrt(steps));
        chunk = round_up(whole ? steps : small, 16);
        chunks = (steps + chunk - 1) / chunk;
        gamma = w.gamma.get<V>(chunk * ev());
        alpha = w.alpha.get<V>(((all_alpha ? steps : chunk) + 1) * sv());
        beta = w.beta.get<V>((frame.keep ? chunk + 1 : 1) * sv());
        checkpoints = w.checkpoints.get<V>(all_alpha ? 0 : chunks * sv());
        alpha_scale = w.alpha_scale.get<T>(chunk);
        beta_scale = w.beta_scale.get<T>(chunk);
        shift = w.shift.get<T>(chunk);
        totals = w.totals.get<T>(2 * bits * chunk);
        sums = w.sums.get<V>(2 * bits * N);
        locals = w.locals.get<V>(4 * ev() + 2 * sv());
        for (size_t j = 0; j < bits; ++j)
            wanted[j] = frame.wanted ? std::min(frame.wanted[j], steps) : steps;
    }

    size_t length(size_t c) const { return std::min(chunk, frame.steps - c * chunk); }
    V* alpha_of(size_t c) const { return alpha + (all_alpha ? c * chunk * sv() : 0); }

    void boundary(int state, V* values) const
    {
        T* out = reinterpret_cast<T*>(values);
        const T likely = GetLane(Ring::from_log(Zero(D())));
        for (size_t done = 0; done < sv() * N; done += graph.states) {
            std::fill_n(out + done, graph.states, state < 0 ? likely : Ring::zero);
            if (state >= 0)
                out[done + state] = likely;
        }
    }

    double final_mass() const
    {
        const T* last =
            reinterpret_cast<const T*>(alpha_of(chunks - 1) + length(chunks - 1) * sv());
        if (frame.end_state >= 0)
            return Ring::to_log(last[frame.end_state]);
        V total = Set(D(), last[0]);
        for (size_t s = 1; s < graph.states; ++s)
            total = Ring()(total, Set(D(), last[s]));
        return Ring::to_log(GetLane(total));
    }

    /// The scale for this step. Unless `eager`, every other step measures one for the next, which
    /// keeps that slow reduction off the recursion's critical path, but costs range.
    static HWY_INLINE V next_scale(const V* values, size_t states, size_t step, bool eager,
                                   V& pending)
    {
        if (step % 2 && !eager)
            return pending;
        V largest = values[0];
        TURBOEQ_UNROLL
        for (size_t i = 1; i < states; ++i)
            largest = Max(largest, values[i]);
        pending = Ring::scale_for(largest);
        return eager ? pending : Ring::plain_scale();
    }

    HWY_NOINLINE void forward(V* stored, size_t count)
    {
        const Wiring w = wiring;
        const size_t states = w.state_vectors(), edges = w.edge_vectors();
        constexpr bool in_registers = Wiring::fixed_state_vectors > 0;
        state_values now_(stored), next_(stored);
        V *now = now_, *next = next_;
        const V* g = gamma;
        T* const scales = alpha_scale;
        V pending = Ring::plain_scale();
        const bool eager = metrics.decays_fast();
        if (in_registers)
            copy_vectors(stored, states, now);
        for (size_t t = 0; t < count; ++t, g += edges) {
            const V scale = next_scale(now, states, t, eager, pending);
            stored += states;
            w.entering([&](size_t i) TURBOEQ_LAMBDA { return Ring::times(w.from(now, i), g[i]); },
                       Ring(), Set(D(), Ring::zero),
                       [&](size_t i, V sum) TURBOEQ_LAMBDA {
                           stored[i] = sum = Ring::rescale(sum, scale);
                           if (in_registers)
                               next[i] = sum;
                       });
            if (in_registers)
                copy_vectors(next, states, now);
            else
                now = stored;
            scales[t] = GetLane(scale);
        }
    }

    /// Runs the backward recursion, and totals the edges' probabilities by the value of each bit.
    /// `ByState` is the short cut for when the state that an edge enters tells its label.
    template <bool ByState>
    HWY_NOINLINE void backward(const V* alphas, size_t count)
    {
        const Ring plus;
        const Wiring w = wiring;
        const size_t states = w.state_vectors(), edges = w.edge_vectors(), sides = 2 * bits;
        const bool keep = frame.keep;
        const size_t kinds = ByState && Wiring::fixed_state_vectors ? 1 : period;
        state_values now_(locals), next_(locals + states);
        vectors<V, Wiring::fixed_edge_vectors> joint_(locals + 2 * states);
        V *now = now_,
          *next = next_, *const joint = joint_, *const spare = locals + 2 * states + edges;
        V *const partial = sums, *const stored = beta;
        const V *const mask = masks, *const gammas = gamma;
        const V peak = Ring::from_log(Zero(D()));
        V pending = Ring::plain_scale();
        const bool eager = metrics.decays_fast();
        copy_vectors(stored + (keep ? count * states : 0), states, now);
        std::fill_n(partial, count % N ? sides * N : 0, Set(D(), Ring::one));
        for (size_t t = count; t-- > 0;) {
            const V *a = alphas + t * states, *g = gammas + t * edges;
            const V scale = next_scale(now, states, count - 1 - t, eager, pending);
            const auto edge = [&](size_t i) TURBOEQ_LAMBDA {
                const V value = Ring::times(g[i], w.to(now, i));
                if (!ByState)
                    joint[i] = Ring::times(value, w.from(a, i));
                return value;
            };
            w.leaving(edge, plus, spare,
                      [&](size_t i, V sum) TURBOEQ_LAMBDA { next[i] = Ring::rescale(sum, scale); });
            // The total of the vectors that have the labels of vector `first`.
            const auto alike = [&](size_t first, size_t stride) TURBOEQ_LAMBDA {
                V all = ByState ? Ring::times(a[states + first], now[first]) : joint[first];
                TURBOEQ_UNROLL
                for (size_t i = first + stride; i < (ByState ? states : edges); i += stride)
                    all = plus(all, ByState ? Ring::times(a[states + i], now[i]) : joint[i]);
                return ByState ? Ring::times(all, peak) : all;
            };
            if (kinds == 1) {
                const V all = alike(0, 1);
                for (size_t j = 0; j < sides; j += 2) {
                    partial[j * N + t % N] = Ring::times(all, mask[j * edges]);
                    partial[(j + 1) * N + t % N] = Ring::times(all, mask[(j + 1) * edges]);
                }
            } else if (!Wiring::fixed_state_vectors && (ByState || kinds < edges)) {
                for (size_t i = 0; i < kinds; ++i) {
                    const V all = alike(i, kinds);
                    for (size_t j = 0; j < sides; ++j) {
                        V& sum = partial[j * N + t % N];
                        const V share = Ring::times(all, mask[j * edges + i]);
                        sum = i ? plus(sum, share) : share;
                    }
                }
            } else {
                for (size_t j = 0; j < sides; ++j) {
                    V sum = Ring::times(joint[0], mask[j * edges]);
                    TURBOEQ_UNROLL
                    for (size_t i = 1; i < edges; ++i)
                        sum = plus(sum, Ring::times(joint[i], mask[j * edges + i]));
                    partial[j * N + t % N] = sum;
                }
            }
            if (Wiring::fixed_state_vectors)
                copy_vectors(next, states, now);
            else
                std::swap(now, next);
            if (!ByState && keep) {
                beta_scale[t] = GetLane(scale);
                copy_vectors(now, states, stored + t * states);
            }
            if (t % N == 0)
                total_tile(t);
        }
        copy_vectors(now, states, stored);
    }

    HWY_INLINE void total_tile(size_t first)
    {
        for (size_t j = 0; j < 2 * bits; ++j) {
            V tile[N];
#pragma GCC unroll 16
            for (size_t t = 0; t < N; ++t)
                tile[t] = sums[j * N + t];
            Store(reduce_each(D(), tile, Ring()), D(), totals + j * chunk + first);
        }
    }

    /// Turns the totals into extrinsic LLRs, and notes how much range they needed.
    HWY_NOINLINE void outputs(size_t c, float* extrinsic)
    {
        const D d;
        const size_t first = c * chunk, count = length(c), stride = bits;
        const V limit = Set(d, frame.limit);
        V least = Set(d, least_total), largest = Set(d, largest_llr);
        for (size_t tile = 0; tile < count; tile += N) {
            const size_t steps = std::min(N, count - tile), at = (first + tile) * stride;
            for (size_t j = 0; j < stride; ++j) {
                const V p0 = Load(d, totals + 2 * j * chunk + tile);
                const V p1 = Load(d, totals + (2 * j + 1) * chunk + tile);
                if (j == 0) {
                    // NaN or infinity must read as "too small".
                    const V total = Ring()(p0, p1);
                    const auto finite = Lt(total, Set(d, std::numeric_limits<T>::max()));
                    least = IfThenElse(FirstN(d, steps), Min(least, IfThenElseZero(finite, total)),
                                       least);
                }
                const V posterior = Ring::log_of_ratio(p1, p0);
                const V value = frame.llr ? Sub(posterior, priors(at + j)) : posterior;
                const auto live =
                    FirstN(d, std::min(N, wanted[j] - std::min(wanted[j], first + tile)));
                // Floors only shrink a posterior, so one that is past the limit anyway is right.
                const auto past = Gt(IfThenElse(Lt(posterior, Zero(d)), Neg(value), value), limit);
                largest = Max(largest, IfThenElseZero(AndNot(past, live), Abs(posterior)));
                HWY_ALIGN T lanes[N];
                Store(IfThenElseZero(live, Min(Max(value, Neg(limit)), limit)), d, lanes);
                for (size_t t = 0; t < steps; ++t)
                    extrinsic[at + t * stride + j] = lanes[t];
            }
        }
        least_total = GetLane(MinOfLanes(d, least));
        largest_llr = GetLane(MaxOfLanes(d, largest));
    }

    /// One label bit's priors over a tile. The copy of the priors is padded for this.
    HWY_INLINE V priors(size_t at) const
    {
        if constexpr (sizeof(T) == sizeof(float)) {
            return GatherIndex(D(), llr + at, Mul(Iota(DI(), 0), Set(DI(), I(bits))));
        } else {
            HWY_ALIGN T lanes[N];
            for (size_t t = 0; t < N; ++t)
                lanes[t] = llr[at + t * bits];
            return Load(D(), lanes);
        }
    }

    const float* llr;
    size_t chunks, wanted[trellis::max_label_bits];
    bool all_alpha;
    V* checkpoints;
    T* shift;
    T least_total = std::numeric_limits<T>::max(), largest_llr = 0;
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
