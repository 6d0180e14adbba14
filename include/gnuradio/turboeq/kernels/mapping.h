#pragma once

#include <gnuradio/turboeq/kernels/types.h>

#include <vector>

namespace gr::turboeq::kernels
{

/// What is known of some symbols: samples in Gaussian noise, priors on their bits, or both.
struct symbol_evidence {
    size_t count = 0;
    const cf32* samples = nullptr;
    /// The complex noise variance; each value serves `span` consecutive symbols.
    const float* noise_var = nullptr;
    size_t span = std::numeric_limits<size_t>::max();
    const float* prior = nullptr;
};

/// points[label], with the label read most significant bit first.
class constellation
{
public:
    explicit constellation(std::vector<cf32> points);

    size_t bits() const { return bits_; }
    const std::vector<cf32>& points() const { return points_; }

    void map(const uint8_t* bits, size_t symbols, cf32* out) const;
    /// Exact extrinsic LLRs.
    void demap(const symbol_evidence& evidence, float* llr) const;
    /// Each symbol's mean and variance given the evidence.
    void moments(const symbol_evidence& evidence, cf32* mean, float* variance) const;

private:
    std::vector<cf32> points_;
    size_t bits_;
};

} // namespace gr::turboeq::kernels
