// The value of every edge at every step, from the priors and the observations.
// Compiled once per instruction set.
#if defined(TURBOEQ_METRICS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_METRICS_INL
#undef TURBOEQ_METRICS_INL
#else
#define TURBOEQ_METRICS_INL
#endif

#include "semiring-inl.h"
#include "siso_workspace.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

/// Lays the trellis out for the vectors of an arithmetic, unless that has been done.
template <class Ring>
siso_tables& tables_for(siso::workspace& w)
{
    using T = typename Ring::T;
    using I = hwy::MakeSigned<T>;
    constexpr size_t lanes = MaxLanes(typename Ring::D());
    const trellis& g = w.graph;
    siso_tables& tables = w.tables[size_t(w.used)];
    if (tables.lanes == lanes)
        return tables;
    const size_t edges = round_up(g.edges(), lanes), bits = g.label_bits;
    const size_t labels = round_up(size_t(1) << bits, lanes);
    I* source = tables.source.get<I>(edges);
    I* label = tables.labels.get<I>(edges);
    T* masks = tables.masks.get<T>(2 * bits * edges);
    T* signs = tables.signs.get<T>(bits * labels);
    tables.period = 1;
    for (size_t i = 0; i < edges; ++i) {
        const size_t e = i % g.edges();
        source[i] = lanes > 1 ? e / g.inputs % lanes : e / g.inputs;
        label[i] = g.label[e];
        while (label[i] != label[i % (tables.period * lanes)])
            tables.period *= 2;
        for (size_t j = 0; j < 2 * bits; ++j)
            masks[j * edges + i] = g.bit(e, j / 2) == j % 2 ? Ring::one : Ring::zero;
    }
    for (size_t j = 0; j < bits; ++j)
        for (size_t i = 0; i < labels; ++i)
            signs[j * labels + i] = i >> (bits - 1 - j) & 1 ? 1 : -1;
    tables.lanes = lanes;
    return tables;
}

/// `Vectors` is the number of vectors of edges, or 0 if it is not fixed.
template <class Ring, size_t Vectors>
class edge_metrics
{
    using D = typename Ring::D;
    using T = TFromD<D>;
    using V = Vec<D>;
    using I = TFromD<RebindToSigned<D>>;
    static constexpr size_t N = MaxLanes(D());

public:
    edge_metrics(siso::workspace& w, siso_tables& tables)
        : frame(w.frame), edges(w.graph.edges()), bits(w.graph.label_bits),
          label_vectors(((size_t(1) << bits) + N - 1) / N), period(tables.period),
          labels(tables.labels.get<I>(0)), signs(tables.signs.get<V>(0)), llr(w.llr.get<float>(0)),
          table(w.label_table.get<V>(label_vectors + period)),
          weights(w.weights.get<V>(frame.z ? frame.weight_sets * 3 * vectors() : 0)),
          step_metrics(w.step_metrics.get<float>(frame.source ? edges : 0))
    {
    }

    /// One of the three rows of the first set of weights.
    const V* row(size_t index) const { return weights + index * vectors(); }

    /// Whether the best edge of a step may be far from the best path, so that values fall quickly.
    bool decays_fast() const { return frame.z && !has_ceiling; }

    void load_weights()
    {
        T* out = reinterpret_cast<T*>(weights);
        for (size_t row = 0; frame.z && row < 3 * frame.weight_sets; ++row)
            for (size_t done = 0; done < vectors() * N; done += edges)
                out = std::copy_n(frame.weights + row * edges, edges, out);
        if (frame.z && !frame.source && Ring::bounded && sizeof(T) == sizeof(float))
            find_ceiling();
    }

    /// Writes the edges' values, and for each step the log-metric that was taken off all of them.
    HWY_NOINLINE void compute(size_t first, size_t count, V* HWY_RESTRICT gamma, T* shift) const
    {
        const D d;
        const edge_metrics self = *this; // a copy stays in registers
        const size_t width = vectors();
        if (!frame.z) {
            for (size_t t = 0; t < count; ++t, gamma += width) {
                for (size_t v = 0; v < self.label_vectors; ++v)
                    self.table[v] = Ring::from_log(self.label_priors(first + t, v));
                TURBOEQ_UNROLL
                for (size_t i = 0; i < width; ++i)
                    gamma[i] = self.by_label(i);
                shift[t] = 0;
            }
        } else if (frame.source) {
            compute_from_source(first, count, gamma, shift);
        } else if (has_ceiling) {
            for (size_t t = 0; t < count; ++t, gamma += width) {
                const cf32 z = self.frame.z[first + t];
                shift[t] = usable(z) ? z.real() * z.real() + z.imag() * z.imag() + self.ceiling : 0;
                self.for_each_edge(first + t, Set(d, -shift[t]),
                                   [&](size_t i, V metric)
                                       TURBOEQ_LAMBDA { gamma[i] = Ring::from_log(metric); });
            }
        } else {
            for (size_t tile = 0; tile < count; tile += N)
                self.compute_tile(first + tile, std::min(N, count - tile), gamma + tile * width,
                                  shift + tile);
        }
    }

private:
    HWY_INLINE size_t vectors() const { return Vectors ? Vectors : (edges + N - 1) / N; }

    /// A metric is at most |z|^2 + bias + |w|^2 / 4. Where it is a negative squared distance, that
    /// is nearly reached at each step, which spares the search for the largest.
    void find_ceiling()
    {
        const D d;
        V low = Set(d, 1e30f), high = Neg(low), largest = Zero(d);
        for (const V* w = weights; w < weights + frame.weight_sets * 3 * vectors();
             w += 3 * vectors()) {
            for (size_t i = 0; i < vectors(); ++i) {
                const V size =
                    Mul(MulAdd(w[i], w[i], Mul(w[vectors() + i], w[vectors() + i])), Set(d, 0.25f));
                low = Min(low, Add(size, w[2 * vectors() + i]));
                high = Max(high, Add(size, w[2 * vectors() + i]));
                largest = Max(largest, size);
            }
        }
        ceiling = GetLane(MaxOfLanes(d, high));
        has_ceiling = ceiling - GetLane(MinOfLanes(d, low)) < 3 && std::abs(ceiling) < 1e3f &&
                      GetLane(MaxOfLanes(d, largest)) < 1e5f;
    }

    HWY_NOINLINE void compute_from_source(size_t first, size_t count, V* gamma, T* shift) const
    {
        for (size_t tile = 0; tile < count; tile += N)
            compute_tile<true>(first + tile, std::min(N, count - tile), gamma + tile * vectors(),
                               shift + tile);
    }

    HWY_INLINE void load_biases(size_t t) const
    {
        T* const biases = reinterpret_cast<T*>(weights + 2 * vectors());
        frame.source->fill(t, step_metrics);
        for (size_t done = 0; done < vectors() * N; done += edges)
            std::copy_n(step_metrics, edges, biases + done);
    }

    template <bool FromSource = false>
    HWY_INLINE void compute_tile(size_t first, size_t count, V* HWY_RESTRICT gamma, T* shift) const
    {
        const D d;
        const size_t width = vectors();
        V largest[N] = {};
        for (size_t t = 0; t < count; ++t) {
            if constexpr (FromSource)
                load_biases(first + t);
            V top = Set(d, std::numeric_limits<T>::lowest());
            for_each_edge(first + t, Zero(d), [&](size_t i, V metric) TURBOEQ_LAMBDA {
                top = Max(top, gamma[t * width + i] = metric);
            });
            largest[t] = top;
        }
        Store(reduce_each(d, largest, max_lanes()), d, shift);
        for (size_t t = 0; t < count; ++t, gamma += width) {
            const V top = Set(d, shift[t]);
            TURBOEQ_UNROLL
            for (size_t i = 0; i < width; ++i)
                gamma[i] = Ring::from_log(Sub(gamma[i], top));
        }
    }

    /// Calls use(i, offset + log-metric) for each vector of edges at step t.
    template <class Use>
    HWY_INLINE void for_each_edge(size_t t, V offset, Use use) const
    {
        const D d;
        const size_t width = vectors();
        const V* w = weights + std::min(t, frame.weight_sets - 1) * 3 * width;
        const bool seen = usable(frame.z[t]), spread = frame.llr && period > 1;
        V* const offsets = table + label_vectors;
        if (frame.llr) {
            for (size_t v = 0; v < label_vectors; ++v)
                table[v] = label_priors(t, v);
            if (!spread)
                offset = Add(offset, by_label(0));
            for (size_t i = 0; spread && i < std::min(period, width); ++i)
                offsets[i] = Add(offset, by_label(i));
        }
        const V re = Set(d, frame.z[t].real()), im = Set(d, frame.z[t].imag());
        const auto observed = [&](size_t i, V rest) TURBOEQ_LAMBDA {
            return MulAdd(re, w[i], MulAdd(im, w[width + i], Add(rest, w[2 * width + i])));
        };
        if (HWY_LIKELY(seen && !spread)) {
            TURBOEQ_UNROLL
            for (size_t i = 0; i < width; ++i)
                use(i, observed(i, offset));
            return;
        }
        for (size_t i = 0; i < width; ++i) {
            const V rest = spread ? offsets[i & (period - 1)] : offset;
            use(i, seen ? observed(i, rest) : rest);
        }
    }

    /// Each label's log prior at step t. The likeliest has 0, so a huge prior costs no precision.
    HWY_INLINE V label_priors(size_t t, size_t v) const
    {
        V sum = Zero(D());
        for (size_t j = 0; frame.llr && j < bits; ++j)
            sum = Add(sum, Min(Mul(signs[j * label_vectors + v], Set(D(), llr[t * bits + j])),
                               Zero(D())));
        return sum;
    }

    /// The entries of `table` for the edges of vector i.
    HWY_INLINE V by_label(size_t i) const
    {
        if (N > 1 && label_vectors == 1)
            return TableLookupLanes(table[0], SetTableIndices(D(), labels + i * N));
        return GatherIndex(D(), reinterpret_cast<const T*>(table),
                           Load(RebindToSigned<D>(), labels + i * N));
    }

    const siso_frame frame;
    const size_t edges, bits, label_vectors, period;
    const I* const labels;
    const V* const signs;
    const float* const llr;
    V *const table, *const weights;
    float* const step_metrics;
    T ceiling = 0;
    bool has_ceiling = false;
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
