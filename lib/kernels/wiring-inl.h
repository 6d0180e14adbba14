// How values move between the states and the edges of a trellis. Compiled once per instruction set.
#if defined(TURBOEQ_WIRING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_WIRING_INL
#undef TURBOEQ_WIRING_INL
#else
#define TURBOEQ_WIRING_INL
#endif

#include "math-inl.h"
#include "siso_workspace.h"

#define TURBOEQ_UNROLL _Pragma("GCC unroll 8")

HWY_BEFORE_NAMESPACE();
namespace gr::turboeq::kernels::HWY_NAMESPACE
{

/// `Count` vectors that can live in registers, or, for a Count of 0, a piece of scratch memory.
template <class V, size_t Count>
struct vectors {
    HWY_INLINE explicit vectors(V*) {}
    HWY_INLINE operator V*() { return v; }
    V v[Count];
};

template <class V>
struct vectors<V, 0> {
    HWY_INLINE explicit vectors(V* memory) : v(memory) {}
    HWY_INLINE operator V*() { return v; }
    V* v;
};

/// A shift register with its states and edges across the lanes. Fewer states or edges than
/// lanes repeat to fill a vector. Sizes of 0 are read at run time.
template <class D, size_t States = 0, size_t Inputs = 0>
class register_wiring
{
    using V = Vec<D>;
    using I = TFromD<RebindToSigned<D>>;
    static constexpr size_t N = MaxLanes(D());

public:
    static constexpr size_t fixed_state_vectors = (States + N - 1) / N;
    static constexpr size_t fixed_edge_vectors = (States * Inputs + N - 1) / N;

    register_wiring(const trellis& graph, const I* source)
        : states_(graph.states), inputs_(graph.inputs), shift_(__builtin_ctzl(graph.inputs)),
          source_(source)
    {
    }

    HWY_INLINE size_t state_vectors() const { return (states() + N - 1) / N; }
    HWY_INLINE size_t edge_vectors() const { return (states() * inputs() + N - 1) / N; }

    /// For each edge of vector i, the value of the state that it leaves.
    HWY_INLINE V from(const V* state, size_t i) const
    {
        const V holder = state[Inputs ? i / std::max<size_t>(Inputs, 1) : i >> shift_];
        return TableLookupLanes(holder, SetTableIndices(D(), source_ + (i & (inputs() - 1)) * N));
    }

    /// For each edge of vector i, the value of the state that it enters.
    HWY_INLINE V to(const V* state, size_t i) const { return state[i & (state_vectors() - 1)]; }

    /// Combines the edges that enter each state. Destroys `edge`.
    template <class Op>
    HWY_INLINE void entering(V* edge, V* state, Op op, V) const
    {
        const RebindToSigned<D> di;
        const size_t last = state_vectors(), state_count = states();
        TURBOEQ_UNROLL
        for (size_t count = edge_vectors() / 2; count >= last; count /= 2) {
            TURBOEQ_UNROLL
            for (size_t i = 0; i < count; ++i)
                edge[i] = op(edge[i], edge[i + count]);
        }
        TURBOEQ_UNROLL
        for (size_t half = std::min(states() * inputs(), N) / 2; half >= state_count; half /= 2) {
            const auto partner = IndicesFromVec(D(), Xor(Iota(di, 0), Set(di, I(half))));
            edge[0] = op(edge[0], TableLookupLanes(edge[0], partner));
        }
        copy_states(edge, state);
    }

    /// Combines the edges that leave each state. Destroys `edge`.
    template <class Op>
    HWY_INLINE void leaving(V* edge, V* state, Op op) const
    {
        const size_t halvings = __builtin_ctzl(inputs());
        TURBOEQ_UNROLL
        for (size_t done = 0; done < halvings; ++done)
            combine_pairs(D(), edge, std::max<size_t>(edge_vectors() >> done, 1), op);
        copy_states(edge, state);
    }

private:
    HWY_INLINE size_t states() const { return States ? States : states_; }
    HWY_INLINE size_t inputs() const { return Inputs ? Inputs : inputs_; }
    HWY_INLINE void copy_states(const V* edge, V* state) const
    {
        const size_t count = state_vectors();
        TURBOEQ_UNROLL
        for (size_t i = 0; i < count; ++i)
            state[i] = edge[i];
    }

    size_t states_, inputs_, shift_;
    const I* source_;
};

/// Any trellis, one edge at a time: vectors have one lane.
template <class D>
class table_wiring
{
    using V = Vec<D>;
    using I = TFromD<RebindToSigned<D>>;

public:
    static constexpr size_t fixed_state_vectors = 0, fixed_edge_vectors = 0;

    table_wiring(const trellis& graph, const I* source) : graph_(graph), source_(source) {}

    HWY_INLINE size_t state_vectors() const { return graph_.states; }
    HWY_INLINE size_t edge_vectors() const { return graph_.edges(); }
    HWY_INLINE V from(const V* state, size_t e) const { return state[source_[e]]; }
    HWY_INLINE V to(const V* state, size_t e) const { return state[graph_.next[e]]; }

    template <class Op>
    HWY_INLINE void entering(V* edge, V* state, Op op, V nothing) const
    {
        for (size_t s = 0; s < graph_.states; ++s)
            state[s] = nothing;
        for (size_t e = 0; e < graph_.edges(); ++e)
            state[graph_.next[e]] = op(state[graph_.next[e]], edge[e]);
    }

    template <class Op>
    HWY_INLINE void leaving(V* edge, V* state, Op op) const
    {
        for (size_t s = 0; s < graph_.states; ++s, edge += graph_.inputs) {
            state[s] = edge[0];
            for (size_t i = 1; i < graph_.inputs; ++i)
                state[s] = op(state[s], edge[i]);
        }
    }

private:
    const trellis& graph_;
    const I* source_;
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
