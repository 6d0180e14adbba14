// The per-sample steps that the training rules are written in.
#pragma once

#include <gnuradio/turboeq/kernels/types.h>

#include <tuple>
#include <vector>

namespace gr::turboeq::kernels
{

double mean_power(const cf32* samples, size_t count);

/// Certain LLRs by the sign of first + second, but 0 wherever `first` is.
void decide(const float* first, const float* second, size_t count, float* llr);

/// 2 (P(1) by llr - P(1) by llr + taught): the cross-entropy's derivative, doubled.
void teaching_error(const float* llr, const float* taught, size_t count, float* error);

/// Gradient descent: plain, or Kingma and Ba's Adam with decay rates of 0.9 and 0.999.
class descent
{
public:
    descent(size_t size, float rate, bool adam)
        : mean_(size), square_(size), rate_(rate), adam_(adam)
    {
    }

    size_t size() const { return mean_.size(); }
    /// `unit` is the natural size of the values. A gradient that is not finite is ignored.
    void step(float* values, const float* gradient, float unit);

    /// All members, for saving and restoring.
    auto state() { return std::tie(mean_, square_, rate_, mean_bias_, square_bias_, adam_); }

private:
    std::vector<float> mean_, square_;
    float rate_, mean_bias_ = 1, square_bias_ = 1;
    bool adam_;
};

} // namespace gr::turboeq::kernels
