#include "targets.h"

#include <gnuradio/turboeq/kernels/multicarrier.h>

namespace gr::turboeq::kernels
{

static float* parts(cf32* values)
{
    return reinterpret_cast<float*>(values);
}

static const float* parts(const cf32* values)
{
    return reinterpret_cast<const float*>(values);
}

block_overlap::block_overlap(const std::vector<float>& window, size_t hop)
    : size_(window.size()), hop_(hop)
{
    require(hop <= size_ && size_ < 2 * hop, "the density must be from 1 to below 2");
    for (float value : window)
        window_.insert(window_.end(), 2, value);
}

template <class Use>
void block_overlap::for_each_run(size_t block, Use use) const
{
    const size_t width = 2 * size_, turn = 2 * (block * hop_ % size_);
#pragma omp simd
    for (size_t i = 0; i < width - turn; ++i)
        use(i + turn, i);
#pragma omp simd
    for (size_t i = 0; i < turn; ++i)
        use(i, i + width - turn);
}

void block_overlap::add(const cf32* blocks, size_t count, cf32* out) const
{
    std::fill_n(out, samples(count), cf32());
    for (size_t q = 0; q < count; ++q) {
        const float *block = parts(blocks + q * size_), *window = window_.data();
        float* sum = parts(out + q * hop_);
        for_each_run(q, [=](size_t from, size_t i) { sum[i] += window[i] * block[from]; });
    }
}

void block_overlap::cut(const cf32* samples, size_t count, const float* window, cf32* blocks) const
{
    for (size_t q = 0; q < count; ++q) {
        const float* heard = parts(samples + q * hop_);
        float* block = parts(blocks + q * size_);
        for_each_run(q, [=](size_t to, size_t i) { block[to] = window[i / 2] * heard[i]; });
    }
}

void block_overlap::estimate(const cf32* samples, size_t count, const float* variance,
                             float noise_var, bool zero_forcing, cf32* blocks, float* error) const
{
    const flush_denormals guard;
    const size_t width = 2 * size_, hop = 2 * hop_, overlap = width - hop;
    std::vector<float> memory(4 * width);
    float *own = memory.data(),
          *next = own + width, *const rest = next + width, *const weight = rest + width;
    const float* const w = window_.data();
    const auto sent = [&](size_t q, float* out) {
        const float* block = parts(blocks + q * size_);
        if (q < count)
            for_each_run(q, [=](size_t from, size_t i) { out[i] = w[i] * block[from]; });
        else
            std::fill_n(out, width, 0.0f);
    };
    sent(0, own);
    for (size_t q = 0; q < count; ++q, std::swap(own, next)) {
        // What the means leave unexplained. The part shared with the block before is known already.
        sent(q + 1, next);
        const float* heard = parts(samples + q * hop_);
        for (size_t i = 0; i < overlap; ++i)
            rest[i] = q ? rest[hop + i] : heard[i] - own[i];
        for (size_t i = overlap; i < width; ++i)
            rest[i] = heard[i] - own[i];
        for (size_t i = 0; i < overlap; ++i)
            rest[hop + i] -= next[i];

        const float before = q ? variance[q - 1] : 0, after = q + 1 < count ? variance[q + 1] : 0;
        std::fill_n(weight, width, noise_var);
        for (size_t i = 0; i < overlap; ++i) {
            weight[i] += before * w[hop + i] * w[hop + i];
            weight[hop + i] += after * w[i] * w[i];
        }
        // Zero forcing is the MMSE filter for symbols of infinite variance.
        const float disturbance_share = !zero_forcing, own_share = zero_forcing ? 1 : variance[q];
        float gain = 0, spread = 0;
#pragma omp simd reduction(+ : gain, spread)
        for (size_t i = 0; i < width; ++i) {
            const float inverse = 1 / (disturbance_share * weight[i] + own_share * w[i] * w[i]);
            spread += weight[i] * inverse;
            weight[i] = w[i] * inverse;
            gain += weight[i] * w[i];
        }
        error[q] = spread / gain;
        float* block = parts(blocks + q * size_);
        const float scale = width / gain;
        for_each_run(q, [=](size_t to, size_t i) { block[to] += scale * weight[i] * rest[i]; });
    }
}

} // namespace gr::turboeq::kernels
