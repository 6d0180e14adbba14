// The forward-backward algorithm and its derivative, once, for every arithmetic and wiring.
// Compiled once per instruction set.
#if defined(TURBOEQ_SWEEP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_SWEEP_INL
#undef TURBOEQ_SWEEP_INL
#else
#define TURBOEQ_SWEEP_INL
#endif

#include "semiring-inl.h"
#include "wiring-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

/// Lays the trellis out for vectors of `lanes`, unless that has been done.
template <class T>
void prepare_tables(const trellis& g, size_t lanes, T zero, T one, siso_tables& tables)
{
    using I = hwy::MakeSigned<T>;
    if (tables.lanes == lanes)
        return;
    const size_t edges = round_up(g.edges(), lanes), bits = g.label_bits;
    const size_t labels = round_up(size_t(1) << bits, lanes);
    I* source = tables.source.get<I>(edges);
    I* label = tables.labels.get<I>(edges);
    T* masks = tables.masks.get<T>(2 * bits * edges);
    T* signs = tables.signs.get<T>(bits * labels);
    tables.same_labels = true;
    for (size_t i = 0; i < edges; ++i) {
        const size_t e = i % g.edges();
        source[i] = lanes > 1 ? e / g.inputs % lanes : e / g.inputs;
        label[i] = g.label[e];
        tables.same_labels &= label[i] == label[i % lanes];
        for (size_t j = 0; j < 2 * bits; ++j)
            masks[j * edges + i] = g.bit(e, j / 2) == j % 2 ? one : zero;
    }
    for (size_t j = 0; j < bits; ++j)
        for (size_t i = 0; i < labels; ++i)
            signs[j * labels + i] = i >> (bits - 1 - j) & 1 ? 1 : -1;
    tables.lanes = lanes;
}

template <class Ring, class Wiring>
class sweep
{
    using D = typename Ring::D;
    using T = TFromD<D>;
    using V = Vec<D>;
    using DI = RebindToSigned<D>;
    using I = TFromD<DI>;
    using state_values = vectors<V, Wiring::fixed_state_vectors>;
    using edge_values = vectors<V, Wiring::fixed_edge_vectors>;
    /// Also the number of steps in a tile: what ends in one number a step is done a tile at a time.
    static constexpr size_t N = MaxLanes(D());
    static constexpr size_t cache_bytes = 1 << 20, keep_bytes = size_t(1) << 31;

public:
    sweep(siso::workspace& w, siso_tables& tables)
        : frame(w.frame), graph(w.graph),
          wiring(graph, prepared(graph, tables).source.template get<I>(0)), bits(graph.label_bits),
          label_vectors(((size_t(1) << bits) + N - 1) / N), same_labels(tables.same_labels),
          labels(tables.labels.get<I>(0)), masks(tables.masks.get<V>(0)),
          signs(tables.signs.get<V>(0)), llr(w.llr.get<float>(0))
    {
        const size_t step_bytes = (ev() + sv()) * sizeof(V);
        const size_t fitting = std::max<size_t>(cache_bytes / step_bytes, std::sqrt(frame.steps));
        // Once a frame needs checkpoints, small chunks cost no more and stay in a nearer cache.
        const size_t small = std::max<size_t>(fitting / 8, std::sqrt(frame.steps));
        chunk = round_up(frame.keep || frame.steps <= fitting ? frame.steps : small, 16);
        require(!frame.keep || chunk * step_bytes <= keep_bytes / 2,
                "the gradient of this many steps needs over 2 GB: train on shorter pieces");
        chunks = (frame.steps + chunk - 1) / chunk;
        gamma = w.gamma.get<V>(chunk * ev());
        alpha = w.alpha.get<V>((chunk + 1) * sv());
        beta = w.beta.get<V>((frame.keep ? chunk + 1 : 1) * sv());
        checkpoints = w.checkpoints.get<V>(chunks * sv());
        alpha_scale = w.alpha_scale.get<T>(chunk);
        beta_scale = w.beta_scale.get<T>(chunk);
        shift = w.shift.get<T>(chunk);
        totals = w.totals.get<T>(2 * bits * chunk);
        sums = w.sums.get<V>(2 * bits * N);
        locals = w.locals.get<V>(5 * ev() + sv() + label_vectors);
        weights = w.weights.get<V>(frame.z ? frame.weight_sets * 3 * ev() : 0);
        flow = w.flow.get<V>(frame.keep ? 2 * chunk * ev() : 0);
        for (size_t j = 0; j < bits; ++j)
            wanted[j] = frame.wanted ? std::min(frame.wanted[j], frame.steps) : frame.steps;
    }

    /// Returns false if this arithmetic's range was too small for an exact result.
    bool run(float* extrinsic)
    {
        load_weights();
        boundary(frame.start_state, alpha);
        double log_total = -Ring::log_peak;
        for (size_t c = 0; c < chunks; ++c) {
            if (c > 0)
                std::copy_n(alpha + chunk * sv(), sv(), alpha);
            std::copy_n(alpha, sv(), checkpoints + c * sv());
            metrics(c);
            forward(length(c));
            for (size_t t = 0; frame.log_total && t < length(c); ++t)
                log_total += shift[t] - Ring::to_log(alpha_scale[t]) - Ring::log_peak;
        }
        if (frame.log_total)
            *frame.log_total = log_total + final_mass();
        boundary(frame.end_state, beta + (frame.keep ? frame.steps * sv() : 0));
        for (size_t c = chunks; c-- > 0;) {
            if (c + 1 < chunks) {
                std::copy_n(checkpoints + c * sv(), sv(), alpha);
                metrics(c);
                forward(length(c));
            }
            backward(length(c));
            outputs(c, extrinsic);
            // e^-11 of the smaller probability is the most that the floors may have added.
            if (Ring::bounded && !(Ring::to_log(least_total) - Ring::log_floor_mass -
                                       std::log(double(graph.states)) >
                                   largest_llr + 11))
                return false;
        }
        return true;
    }

    /// Reverse-mode differentiation of run(). The derivative by the log of each state's value
    /// flows back along the recursion, shared among the edges that made that value.
    void gradient(const siso_gradient& out)
    {
        const D d;
        const Wiring w = wiring;
        const size_t edges = ev();
        const V one = Set(d, T(1));
        state_values adjoint_(locals);
        edge_values edge_(locals + sv());
        V *adjoint = adjoint_, *edge = edge_;
        V* direct = flow + chunk * ev();

        std::fill_n(adjoint, sv(), Zero(d));
        for (size_t t = frame.steps; t-- > 0;) {
            const V *a = alpha + t * sv(), *b = beta + (t + 1) * sv(), *g = gamma + t * ev();
            const V scale = Set(d, alpha_scale[t]);
            TURBOEQ_UNROLL
            for (size_t i = 0; i < edges; ++i)
                edge[i] = Ring::times(w.from(a, i), g[i]);
            output_terms(t, out.d_extrinsic, edge, b, direct + t * ev());
            TURBOEQ_UNROLL
            for (size_t i = 0; i < edges; ++i) {
                const V part = Ring::share(Ring::times(edge[i], scale), one, w.to(a + sv(), i));
                flow[t * ev() + i] = edge[i] = MulAdd(part, w.to(adjoint, i), direct[t * ev() + i]);
            }
            w.leaving(edge, adjoint, add_lanes());
        }

        std::fill_n(adjoint, sv(), Zero(d));
        V* d_weights = locals + sv() + ev();
        std::fill_n(d_weights, 3 * ev(), Zero(d));
        for (size_t first = 0; first < frame.steps; first += N) {
            const size_t count = std::min(N, frame.steps - first);
            std::fill_n(sums, 2 * N, Zero(d));
            for (size_t t = first; t < first + count; ++t) {
                const V *b = beta + t * sv(), *g = gamma + t * ev();
                const V scale = Set(d, beta_scale[t]);
                const bool seen = usable(frame.z[t]);
                const V re = Set(d, seen ? frame.z[t].real() : 0);
                const V im = Set(d, seen ? frame.z[t].imag() : 0), unit = Set(d, seen);
                V d_re = Zero(d), d_im = Zero(d);
                TURBOEQ_UNROLL
                for (size_t i = 0; i < edges; ++i) {
                    const V made = Ring::times(Ring::times(g[i], w.to(b + sv(), i)), scale);
                    const V passed = Mul(Ring::share(made, one, w.from(b, i)), w.from(adjoint, i));
                    const V d_metric = Add(passed, flow[t * ev() + i]);
                    edge[i] = Add(passed, direct[t * ev() + i]);
                    d_weights[i] = MulAdd(d_metric, re, d_weights[i]);
                    d_weights[ev() + i] = MulAdd(d_metric, im, d_weights[ev() + i]);
                    d_weights[2 * ev() + i] = MulAdd(d_metric, unit, d_weights[2 * ev() + i]);
                    d_re = MulAdd(d_metric, weights[i], d_re);
                    d_im = MulAdd(d_metric, weights[ev() + i], d_im);
                }
                sums[t - first] = Mul(d_re, unit);
                sums[N + t - first] = Mul(d_im, unit);
                w.entering(edge, adjoint, add_lanes(), Zero(d));
            }
            HWY_ALIGN T re[N], im[N];
            Store(reduce_each(d, sums, add_lanes()), d, re);
            Store(reduce_each(d, sums + N, add_lanes()), d, im);
            for (size_t t = 0; t < count; ++t)
                out.d_z[first + t] = cf32(re[t], im[t]);
        }
        // Edges that repeat to fill a vector each hold their share of the derivative.
        std::fill_n(out.d_weights, 3 * graph.edges(), 0.0f);
        for (size_t row = 0; row < 3; ++row) {
            const T* sum = reinterpret_cast<const T*>(d_weights + row * ev());
            for (size_t done = 0; done < ev() * N; done += graph.edges())
                for (size_t e = 0; e < graph.edges(); ++e)
                    out.d_weights[row * graph.edges() + e] += sum[done + e];
        }
    }

private:
    static siso_tables& prepared(const trellis& graph, siso_tables& tables)
    {
        prepare_tables<T>(graph, N, Ring::zero, Ring::one, tables);
        return tables;
    }

    HWY_INLINE size_t ev() const { return wiring.edge_vectors(); }
    HWY_INLINE size_t sv() const { return wiring.state_vectors(); }
    size_t length(size_t c) const { return std::min(chunk, frame.steps - c * chunk); }

    void load_weights()
    {
        T* out = reinterpret_cast<T*>(weights);
        const size_t edges = graph.edges();
        for (size_t row = 0; frame.z && row < 3 * frame.weight_sets; ++row)
            for (size_t done = 0; done < ev() * N; done += edges)
                out = std::copy_n(frame.weights + row * edges, edges, out);
    }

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
        const T* last = reinterpret_cast<const T*>(alpha + length(chunks - 1) * sv());
        if (frame.end_state >= 0)
            return Ring::to_log(last[frame.end_state]);
        V total = Set(D(), last[0]);
        for (size_t s = 1; s < graph.states; ++s)
            total = Ring()(total, Set(D(), last[s]));
        return Ring::to_log(GetLane(total));
    }

    /// Each label's log prior at step t, 0 for the likeliest, so that a huge prior costs no
    /// precision.
    HWY_INLINE V label_priors(size_t t, size_t v) const
    {
        V sum = Zero(D());
        for (size_t j = 0; j < bits; ++j)
            sum = Add(sum, Min(Mul(signs[j * label_vectors + v], Set(D(), llr[t * bits + j])),
                               Zero(D())));
        return sum;
    }

    /// For the edges of vector i, the entries of a table indexed by label.
    HWY_INLINE V by_label(const V* table, size_t i) const
    {
        if (N > 1 && label_vectors == 1)
            return TableLookupLanes(table[0], SetTableIndices(D(), labels + i * N));
        return GatherIndex(D(), reinterpret_cast<const T*>(table), Load(DI(), labels + i * N));
    }

    HWY_NOINLINE void metrics(size_t c)
    {
        const D d;
        const size_t edges = ev(), first = c * chunk, count = length(c);
        V* table = locals;
        if (!frame.z) {
            for (size_t t = 0; t < count; ++t) {
                for (size_t v = 0; v < label_vectors; ++v)
                    table[v] = Ring::from_log(frame.llr ? label_priors(first + t, v) : Zero(d));
                TURBOEQ_UNROLL
                for (size_t i = 0; i < edges; ++i)
                    gamma[t * edges + i] = by_label(table, i);
                shift[t] = 0;
            }
            return;
        }
        for (size_t tile = 0; tile < count; tile += N) {
            const size_t end = std::min(count, tile + N);
            V largest[N] = {};
            for (size_t t = tile; t < end; ++t)
                largest[t - tile] = log_metrics(first + t, gamma + t * edges);
            Store(reduce_each(d, largest, max_lanes()), d, shift + tile);
            for (size_t t = tile; t < end; ++t) {
                const V top = Set(d, shift[t]);
                V* g = gamma + t * edges;
                TURBOEQ_UNROLL
                for (size_t i = 0; i < edges; ++i)
                    g[i] = Ring::from_log(Sub(g[i], top));
            }
        }
    }

    /// Writes step t's log-metrics and returns their maximum in each lane.
    HWY_INLINE V log_metrics(size_t t, V* HWY_RESTRICT out) const
    {
        const D d;
        const size_t edges = ev();
        const V* w = weights + std::min(t, frame.weight_sets - 1) * 3 * edges;
        const bool seen = usable(frame.z[t]), spread = frame.llr && !same_labels;
        V* table = locals;
        V common = Zero(d);
        if (frame.llr) {
            for (size_t v = 0; v < label_vectors; ++v)
                table[v] = label_priors(t, v);
            if (same_labels)
                common = by_label(table, 0);
        }
        const V re = Set(d, frame.z[t].real()), im = Set(d, frame.z[t].imag());
        V largest = Set(d, std::numeric_limits<T>::lowest());
        if (HWY_LIKELY(seen && !spread)) {
            TURBOEQ_UNROLL
            for (size_t i = 0; i < edges; ++i) {
                out[i] = MulAdd(re, w[i], MulAdd(im, w[edges + i], Add(common, w[2 * edges + i])));
                largest = Max(largest, out[i]);
            }
            return largest;
        }
        for (size_t i = 0; i < edges; ++i) {
            out[i] = spread ? by_label(table, i) : common;
            if (seen)
                out[i] = MulAdd(re, w[i], MulAdd(im, w[edges + i], Add(out[i], w[2 * edges + i])));
            largest = Max(largest, out[i]);
        }
        return largest;
    }

    /// The scale for this step. Every other step measures one for the next, which keeps that
    /// slow reduction off the recursion's critical path.
    HWY_INLINE V next_scale(const V* values, size_t states, size_t step, V& pending) const
    {
        if (step % 2)
            return pending;
        V largest = values[0];
        TURBOEQ_UNROLL
        for (size_t i = 1; i < states; ++i)
            largest = Max(largest, values[i]);
        pending = Ring::scale_for(largest);
        return Ring::plain_scale();
    }

    HWY_NOINLINE void forward(size_t count)
    {
        const Wiring w = wiring;
        const size_t states = w.state_vectors(), edges = w.edge_vectors();
        state_values now_(locals);
        edge_values edge_(locals + states);
        V *now = now_, *edge = edge_, *stored = alpha;
        const V* g = gamma;
        T* scales = alpha_scale;
        V pending = Ring::plain_scale();
        TURBOEQ_UNROLL
        for (size_t i = 0; i < states; ++i)
            now[i] = stored[i];
        for (size_t t = 0; t < count; ++t, g += edges) {
            const V scale = next_scale(now, states, t, pending);
            TURBOEQ_UNROLL
            for (size_t i = 0; i < edges; ++i)
                edge[i] = Ring::times(w.from(now, i), g[i]);
            w.entering(edge, now, Ring(), Set(D(), Ring::zero));
            stored += states;
            TURBOEQ_UNROLL
            for (size_t i = 0; i < states; ++i)
                stored[i] = now[i] = Ring::rescale(now[i], scale);
            scales[t] = GetLane(scale);
        }
    }

    /// Runs the backward recursion, and totals the edges' probabilities by the value of each bit.
    HWY_NOINLINE void backward(size_t count)
    {
        const Ring plus;
        const Wiring w = wiring;
        const size_t states = w.state_vectors(), edges = w.edge_vectors(), sides = 2 * bits;
        const bool keep = frame.keep, alike = same_labels;
        state_values now_(locals);
        edge_values edge_(locals + states), joint_(locals + states + edges);
        V *now = now_, *edge = edge_, *joint = joint_, *partial = sums, *stored = beta;
        const V *mask = masks, *all_alpha = alpha, *all_gamma = gamma;
        V pending = Ring::plain_scale();
        TURBOEQ_UNROLL
        for (size_t i = 0; i < states; ++i)
            now[i] = stored[(keep ? count * states : 0) + i];
        std::fill_n(partial, sides * N, Set(D(), Ring::one));
        for (size_t t = count; t-- > 0;) {
            const V *a = all_alpha + t * states, *g = all_gamma + t * edges;
            const V scale = next_scale(now, states, count - 1 - t, pending);
            TURBOEQ_UNROLL
            for (size_t i = 0; i < edges; ++i) {
                edge[i] = Ring::times(g[i], w.to(now, i));
                joint[i] = Ring::times(edge[i], w.from(a, i));
            }
            w.leaving(edge, now, plus);
            TURBOEQ_UNROLL
            for (size_t i = 0; i < states; ++i)
                now[i] = Ring::rescale(now[i], scale);
            if (keep) {
                beta_scale[t] = GetLane(scale);
                TURBOEQ_UNROLL
                for (size_t i = 0; i < states; ++i)
                    stored[t * states + i] = now[i];
            }
            if (alike) {
                V all = joint[0];
                TURBOEQ_UNROLL
                for (size_t i = 1; i < edges; ++i)
                    all = plus(all, joint[i]);
                for (size_t j = 0; j < sides; ++j)
                    partial[j * N + t % N] = Ring::times(all, mask[j * edges]);
            } else {
                for (size_t j = 0; j < sides; ++j) {
                    V sum = Ring::times(joint[0], mask[j * edges]);
                    TURBOEQ_UNROLL
                    for (size_t i = 1; i < edges; ++i)
                        sum = plus(sum, Ring::times(joint[i], mask[j * edges + i]));
                    partial[j * N + t % N] = sum;
                }
            }
            if (t % N == 0)
                total_tile(t);
        }
        TURBOEQ_UNROLL
        for (size_t i = 0; i < states; ++i)
            stored[i] = now[i];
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

    /// The cost's derivative by each edge's log-probability at step t, through that step's outputs.
    HWY_INLINE void output_terms(size_t t, const float* d_extrinsic, const V* ahead, const V* b,
                                 V* HWY_RESTRICT out) const
    {
        const D d;
        const size_t edges = ev();
        const bool one_factor = Ring::bounded && same_labels;
        std::fill_n(out, one_factor ? 0 : edges, Zero(d));
        V common = Zero(d);
        for (size_t j = 0; j < bits; ++j) {
            const V delta = Set(d, d_extrinsic[t * bits + j]);
            const V p0 = Set(d, totals[2 * j * chunk + t]),
                    p1 = Set(d, totals[(2 * j + 1) * chunk + t]);
            for (size_t i = 0; i < (one_factor ? 1 : edges); ++i) {
                const auto is_one = Eq(masks[(2 * j + 1) * ev() + i], Set(d, Ring::one));
                const V total = IfThenElse(is_one, p1, p0),
                        factor = IfThenElse(is_one, delta, Neg(delta));
                if (one_factor)
                    common = Add(common, Div(factor, Max(total, Set(d, T(1e-30)))));
                else
                    out[i] = Add(
                        out[i], Ring::share(Ring::times(ahead[i], wiring.to(b, i)), factor, total));
            }
        }
        if (!one_factor)
            return;
        TURBOEQ_UNROLL
        for (size_t i = 0; i < edges; ++i)
            out[i] = Mul(Mul(ahead[i], wiring.to(b, i)), common);
    }

    const siso_frame& frame;
    const trellis& graph;
    const Wiring wiring;
    const size_t bits, label_vectors;
    const bool same_labels;
    const I* labels;
    const V *masks, *signs;
    const float* llr;
    size_t chunk, chunks, wanted[trellis::max_label_bits];
    V *gamma, *alpha, *beta, *checkpoints, *sums, *locals, *weights, *flow;
    T *alpha_scale, *beta_scale, *shift, *totals;
    T least_total = std::numeric_limits<T>::max(), largest_llr = 0;
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
