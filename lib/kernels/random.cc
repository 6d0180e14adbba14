#include <gnuradio/turboeq/kernels/random.h>

#include <numeric>

namespace gr::turboeq::kernels
{

std::vector<int32_t> random_permutation(size_t length, uint64_t seed)
{
    std::vector<int32_t> table(length);
    std::iota(table.begin(), table.end(), 0);
    random_source source(seed);
    for (size_t i = length; i > 1; --i)
        std::swap(table[i - 1], table[source.below(i)]);
    return table;
}

std::vector<int32_t> spread_permutation(size_t length, size_t spread, uint64_t seed)
{
    auto table = random_permutation(length, seed);
    random_source source(~seed);
    // Whether entry i keeps its distance from its neighbours among the first `placed` entries.
    const auto fits = [&](size_t i, size_t placed) {
        for (size_t j = i < spread ? 0 : i - spread + 1; j < std::min(i + spread, placed); ++j)
            if (j != i && size_t(std::abs(table[i] - table[j])) < spread)
                return false;
        return true;
    };
    for (size_t i = 0; i < length; ++i) {
        for (size_t tries = 0; !fits(i, i); ++tries) {
            require(tries < 100000, "no S-random interleaver found: use a smaller spread");
            std::swap(table[i], table[i + source.below(length - i)]);
            if (tries < 100 || fits(i, i))
                continue;
            // Few entries are left to choose from: trade with one that is already placed.
            const size_t j = source.below(i);
            std::swap(table[i], table[j]);
            if (!fits(j, i + 1) || !fits(i, i))
                std::swap(table[i], table[j]);
        }
    }
    return table;
}

} // namespace gr::turboeq::kernels
