#include "targets.h"

#include <gnuradio/turboeq/kernels/simd.h>

#include <stdexcept>

namespace gr::turboeq::kernels
{
namespace
{

const std::vector<std::pair<int64_t, std::string>>& available()
{
    static const auto sets = [] {
        const std::pair<int64_t, std::string> known[] = {{HWY_AVX3, "avx512"},
                                                         {HWY_AVX2, "avx2"},
                                                         {HWY_SSE4, "sse4"},
                                                         {HWY_NEON, "neon"},
                                                         {HWY_SCALAR, "scalar"}};
        std::vector<std::pair<int64_t, std::string>> found;
        for (const auto& set : known)
            if (set.first & HWY_TARGETS & (hwy::SupportedTargets() | HWY_SCALAR))
                found.push_back(set);
        return found;
    }();
    return sets;
}

size_t chosen = 0;

} // namespace

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const auto& set : available())
        names.push_back(set.second);
    return names;
}

std::string instruction_set()
{
    return available()[chosen].second;
}

void use_instruction_set(const std::string& name)
{
    std::string names;
    for (size_t i = 0; i < available().size(); ++i) {
        if (available()[i].second == name) {
            chosen = i;
            hwy::GetChosenTarget().Update(available()[i].first);
            return;
        }
        names += " " + available()[i].second;
    }
    throw std::invalid_argument("no instruction set '" + name + "' here; there are:" + names);
}

} // namespace gr::turboeq::kernels
