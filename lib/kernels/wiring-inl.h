// How values move between the states and the edges of a trellis. Compiled once per instruction set.
#if defined(TURBOEQ_WIRING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOEQ_WIRING_INL
#undef TURBOEQ_WIRING_INL
#else
#define TURBOEQ_WIRING_INL
#endif

#include "math-inl.h"
#include "siso_workspace.h"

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

// A wiring's entering() and leaving() call edge(i) once for each vector of edges, and
// done(i, value) once for each vector of states, with its edges combined by op.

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
        : states_(graph.states), inputs_(graph.inputs), source_(source)
    {
    }

    HWY_INLINE size_t state_vectors() const { return (states() + N - 1) / N; }
    HWY_INLINE size_t edge_vectors() const { return (states() * inputs() + N - 1) / N; }
    /// Whether each lane's edges all enter that lane's states.
    HWY_INLINE bool lanes_are_states() const { return states() >= N; }

    /// For each edge of vector i, the value of the state that it leaves.
    HWY_INLINE V from(const V* state, size_t i) const
    {
        const auto lanes = SetTableIndices(D(), source_ + (i & (inputs() - 1)) * N);
        return TableLookupLanes(state[i >> __builtin_ctzl(inputs())], lanes);
    }

    /// For each edge of vector i, the value of the state that it enters.
    HWY_INLINE V to(const V* state, size_t i) const { return state[i & (state_vectors() - 1)]; }

    template <class Edge, class Op, class Done>
    HWY_INLINE void entering(Edge edge, Op op, V, Done done) const
    {
        const RebindToSigned<D> di;
        const size_t count = state_vectors(), group = group_size(), state_count = states();
        TURBOEQ_UNROLL
        for (size_t i = 0; i < count; ++i) {
            V even = edge(i), odd = group > 1 ? edge(i + count) : even;
            TURBOEQ_UNROLL
            for (size_t j = 2; j < group; j += 2) {
                even = op(even, edge(i + j * count));
                odd = op(odd, edge(i + (j + 1) * count));
            }
            V sum = group > 1 ? op(even, odd) : even;
            for (size_t half = std::min(state_count * inputs(), N) / 2; half >= state_count;
                 half /= 2)
                sum = op(sum, TableLookupLanes(
                                  sum, IndicesFromVec(D(), Xor(Iota(di, 0), Set(di, I(half))))));
            done(i, sum);
        }
    }

    /// `spare` has room for all edges.
    template <class Edge, class Op, class Done>
    HWY_INLINE void leaving(Edge edge, Op op, V* spare, Done done) const
    {
        const size_t count = state_vectors(), group = group_size(),
                     halvings = __builtin_ctzl(inputs());
        vectors<V, Inputs> storage(spare);
        V* const values = storage;
        TURBOEQ_UNROLL
        for (size_t i = 0; i < count; ++i) {
            TURBOEQ_UNROLL
            for (size_t j = 0; j < group; ++j)
                values[j] = edge(i * group + j);
            TURBOEQ_UNROLL
            for (size_t level = 0; level < halvings; ++level)
                combine_pairs(D(), values, std::max<size_t>(group >> level, 1), op);
            done(i, values[0]);
        }
    }

private:
    HWY_INLINE size_t states() const { return States ? States : states_; }
    HWY_INLINE size_t inputs() const { return Inputs ? Inputs : inputs_; }
    /// Vectors of edges for each vector of states. With only Inputs fixed, states fill the lanes.
    HWY_INLINE size_t group_size() const
    {
        return Inputs && !States ? Inputs : states() >= N ? inputs() : edge_vectors();
    }

    size_t states_, inputs_;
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
    HWY_INLINE bool lanes_are_states() const { return false; }
    HWY_INLINE V from(const V* state, size_t e) const { return state[source_[e]]; }
    HWY_INLINE V to(const V* state, size_t e) const { return state[graph_.next[e]]; }

    template <class Edge, class Op, class Done>
    HWY_INLINE void entering(Edge edge, Op op, V nothing, Done done) const
    {
        for (size_t s = 0, i = 0; s < graph_.states; ++s) {
            V sum = nothing;
            for (; i < graph_.edges() && size_t(graph_.next[graph_.by_next[i]]) == s; ++i)
                sum = op(sum, edge(graph_.by_next[i]));
            done(s, sum);
        }
    }

    template <class Edge, class Op, class Done>
    HWY_INLINE void leaving(Edge edge, Op op, V*, Done done) const
    {
        for (size_t s = 0; s < graph_.states; ++s) {
            V sum = edge(s * graph_.inputs);
            for (size_t i = 1; i < graph_.inputs; ++i)
                sum = op(sum, edge(s * graph_.inputs + i));
            done(s, sum);
        }
    }

private:
    const trellis& graph_;
    const I* source_;
};

} // namespace gr::turboeq::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
