// The per-sample steps of overlapped multicarrier blocks, on either side of their FFTs.
#pragma once

#include <gnuradio/turboeq/kernels/types.h>

#include <vector>

namespace gr::turboeq::kernels
{

/// Block q starts at sample q * hop. Its carriers' phases run on from the frame's start, so its
/// sample i is entry (q * hop + i) mod size of its inverse DFT.
class block_overlap
{
public:
    /// The size is the window's, from hop to below twice that.
    block_overlap(const std::vector<float>& window, size_t hop);

    size_t size() const { return size_; }
    size_t samples(size_t blocks) const { return blocks ? (blocks - 1) * hop_ + size_ : 0; }

    /// Windows the blocks and adds them up.
    void add(const cf32* blocks, size_t count, cf32* out) const;
    /// The adjoint of add(), with another window.
    void cut(const cf32* samples, size_t count, const float* window, cf32* blocks) const;

    /// Turns the blocks, which hold prior means with a mean variance each, into their unbiased
    /// extrinsic estimates, by zero forcing or MMSE. Writes each block's error variance.
    void estimate(const cf32* samples, size_t count, const float* variance, float noise_var,
                  bool zero_forcing, cf32* blocks, float* error) const;

private:
    /// Calls use(index in the block, index in its window) on two runs, for real and imaginary
    /// parts.
    template <class Use>
    void for_each_run(size_t block, Use use) const;

    std::vector<float> window_; // each value twice
    size_t size_, hop_;
};

} // namespace gr::turboeq::kernels
