#pragma once

#include <gnuradio/turboeq/kernels/types.h>

#include <vector>

namespace gr::turboeq::kernels
{

/// SplitMix64. Interleavers and pilots come from it, so it is part of the waveform: never change
/// it.
class random_source
{
public:
    explicit random_source(uint64_t seed) : state_(seed) { state_ = next(); }

    uint64_t next()
    {
        uint64_t x = state_ += 0x9e3779b97f4a7c15;
        x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
        x = (x ^ x >> 27) * 0x94d049bb133111eb;
        return x ^ x >> 31;
    }
    size_t below(size_t bound) { return next() % bound; }
    double uniform() { return (next() >> 11) * 0x1p-53; }
    uint64_t& state() { return state_; }

private:
    uint64_t state_;
};

std::vector<int32_t> random_permutation(size_t length, uint64_t seed);

/// A permutation in which entries fewer than `spread` places apart differ by at least `spread`.
std::vector<int32_t> spread_permutation(size_t length, size_t spread, uint64_t seed);

} // namespace gr::turboeq::kernels
