#include <gnuradio/turboeq/kernels/trellis.h>

namespace gr::turboeq::kernels
{

trellis::trellis(size_t states_, std::vector<int32_t> next_, std::vector<int32_t> label_,
                 size_t label_bits_)
    : states(states_), label_bits(label_bits_), next(std::move(next_)), label(std::move(label_))
{
    require(states > 0 && edges() >= states && edges() % states == 0 && label.size() == edges(),
            "a trellis needs the same number of edges out of every state");
    require(edges() <= max_edges, "a trellis has at most 262,144 edges");
    require(label_bits > 0 && label_bits <= max_label_bits, "an edge carries 1 to 12 bits");
    inputs = edges() / states;
    shift_register = inputs > 1 && (edges() & (edges() - 1)) == 0;
    for (size_t e = 0; e < edges(); ++e) {
        require(size_t(next[e]) < states, "an edge leads to a state that does not exist");
        require(size_t(label[e]) >> label_bits == 0, "an edge's label has too many bits");
        shift_register &= size_t(next[e]) == e % states;
        by_next.push_back(e);
    }
    std::stable_sort(by_next.begin(), by_next.end(),
                     [&](int a, int b) { return next[a] < next[b]; });
}

trellis trellis::of_symbols(size_t bits, size_t memory)
{
    require(memory < 18 && bits * (memory + 1) <= 18, "a trellis has at most 262,144 edges");
    const size_t states = size_t(1) << bits * memory;
    std::vector<int32_t> next(states << bits), label(next.size());
    for (size_t e = 0; e < next.size(); ++e) {
        next[e] = e % states;
        label[e] = e % (1 << bits);
    }
    return trellis(states, std::move(next), std::move(label), bits);
}

} // namespace gr::turboeq::kernels
