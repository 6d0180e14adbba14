#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <string>

namespace gr::turboeq::kernels
{

using cf32 = std::complex<float>;
using cf64 = std::complex<double>;

// An LLR is ln P(1)/P(0).

/// Where LLRs saturate inside a receiver's loop. A known bit has this magnitude.
constexpr float llr_limit = 30.0f;

/// What an infinite LLR stands for, and where exact outputs saturate.
constexpr float llr_infinity = 1e9f;

/// Saturates an LLR, and reads NaN as "nothing known".
inline float saturate(float llr, float limit)
{
    return llr == llr ? std::min(std::max(llr, -limit), limit) : 0.0f;
}

/// False for NaN, infinity and samples so large that their metrics would overflow.
inline bool usable(cf32 sample)
{
    return std::abs(sample.real()) + std::abs(sample.imag()) < 1e15f;
}

inline void require(bool condition, const char* message)
{
    if (!condition)
        throw std::invalid_argument(message);
}

} // namespace gr::turboeq::kernels
