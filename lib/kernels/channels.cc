#include <gnuradio/turboeq/kernels/channels.h>
#include <gnuradio/turboeq/kernels/filter.h>

#include <numeric>

namespace gr::turboeq::kernels
{

const cf32* channel::with_history(const cf32* in, size_t count, size_t memory)
{
    if (line_.size() > memory)
        line_.erase(line_.begin(), line_.end() - memory);
    line_.insert(line_.begin(), memory - line_.size(), cf32());
    line_.insert(line_.end(), in, in + count);
    return line_.data();
}

void noise_channel::set_noise_var(float noise_var)
{
    const std::lock_guard lock(mutex_);
    noise_var_ = noise_var;
}

void noise_channel::process(const cf32* in, size_t count, cf32* out)
{
    const float variance = noise_var_;
    for (size_t k = 0; k < count; ++k) {
        // Marsaglia's polar method, from 64 random bits a try.
        float x, y, s;
        do {
            const uint64_t bits = source_.next();
            x = int32_t(bits) * 0x1p-31f;
            y = int32_t(bits >> 32) * 0x1p-31f;
            s = x * x + y * y;
        } while (s >= 1 || s == 0);
        out[k] = in[k] + cf32(x, y) * std::sqrt(-variance * std::log(s) / s);
    }
}

void static_channel::set_taps(std::vector<cf32> taps)
{
    require(!taps.empty(), "a channel needs at least one tap");
    const std::lock_guard lock(mutex_);
    taps_ = std::move(taps);
}

void static_channel::process(const cf32* in, size_t count, cf32* out)
{
    convolve(with_history(in, count, taps_.size() - 1), count, taps_.data(), taps_.size(), out);
}

volterra_channel::volterra_channel(std::vector<cf32> linear, std::vector<term> cubic)
    : linear_(std::move(linear)), cubic_(std::move(cubic))
{
    require(!linear_.empty(), "a channel needs at least one tap");
    for (const auto& [i, j, l, value] : cubic_)
        require(std::max({i, j, l}) < linear_.size(), "a term reaches further back than the taps");
}

void volterra_channel::process(const cf32* in, size_t count, cf32* out)
{
    const size_t memory = linear_.size() - 1;
    const cf32* x = with_history(in, count, memory);
    convolve(x, count, linear_.data(), linear_.size(), out);
    for (const auto& [i, j, l, value] : cubic_)
        for (size_t k = 0; k < count; ++k)
            out[k] += value * x[k + memory - i] * x[k + memory - j] * std::conj(x[k + memory - l]);
}

jakes_channel::jakes_channel(std::vector<double> powers, double doppler, bool constant_power,
                             uint64_t seed)
    : powers_(std::move(powers)), constant_power_(constant_power), taps_(size()), next_taps_(size())
{
    require(size() > 0, "a fading channel needs taps");
    random_source source(seed);
    for (size_t l = 0; l < size(); ++l) {
        // Evenly spread angles of arrival. The offset keeps any two rays from sharing a frequency
        // or having opposite ones, which would correlate the taps, or I and Q.
        const double offset = 0.125 + 0.25 * (l + source.uniform()) / size();
        for (size_t ray = 0; ray < rays; ++ray) {
            directions_.push_back(std::cos(M_PI * (ray + offset) / rays));
            phases_.push_back(2 * M_PI * source.uniform());
        }
    }
    frequencies_.resize(phases_.size());
    phasors_.resize(phases_.size());
    turns_.resize(phases_.size());
    set_doppler(doppler);
}

void jakes_channel::set_doppler(double doppler)
{
    require(doppler >= 0, "the Doppler must be 0 or more");
    const std::lock_guard lock(mutex_);
    done_ = step_ = size_t(std::clamp(0.01 / doppler, 1.0, 65536.0));
    origin_ = position_;
    for (size_t i = 0; i < phases_.size(); ++i) {
        const double phase = phases_[i] + frequencies_[i] * position_;
        frequencies_[i] = 2 * M_PI * doppler * directions_[i];
        phases_[i] = phase - frequencies_[i] * position_;
        phasors_[i] = std::polar(1.0, phase);
        turns_[i] = std::polar(1.0, frequencies_[i] * step_);
    }
    combine(phasors_, next_taps_.data());
}

int64_t jakes_channel::pass(size_t count)
{
    const std::lock_guard lock(mutex_);
    return (position_ += count) - count;
}

void jakes_channel::combine(const std::vector<cf64>& phasors, cf32* taps) const
{
    double energy = 0;
    for (size_t l = 0; l < size(); ++l) {
        const auto first = phasors.begin() + l * rays;
        taps[l] = std::accumulate(first, first + rays, cf64()) * std::sqrt(powers_[l] / rays);
        energy += std::norm(taps[l]);
    }
    if (constant_power_ && energy > 0) {
        const float scale =
            std::sqrt(std::accumulate(powers_.begin(), powers_.end(), 0.0) / energy);
        std::for_each(taps, taps + size(), [=](cf32& tap) { tap *= scale; });
    }
}

void jakes_channel::taps_at(double position, cf32* out) const
{
    std::vector<cf64> phasors(phases_.size());
    for (size_t i = 0; i < phasors.size(); ++i)
        phasors[i] = std::polar(1.0, phases_[i] + frequencies_[i] * position);
    combine(phasors, out);
}

void jakes_channel::taps_along(int64_t first, size_t count, cf32* out) const
{
    const std::lock_guard lock(mutex_);
    const int64_t step = step_, into = ((first - origin_) % step + step) % step;
    std::vector<cf32> before(size()), after(size());
    taps_at(first - into, after.data());
    for (int64_t knot = -into; knot < int64_t(count); knot += step) {
        before.swap(after);
        taps_at(first + knot + step, after.data());
        const int64_t end = std::min<int64_t>(knot + step, count);
        for (size_t l = 0; l < size(); ++l) {
            const cf32 slope = (after[l] - before[l]) / float(step);
            for (int64_t k = std::max<int64_t>(knot, 0); k < end; ++k)
                out[l * count + k] = before[l] + slope * float(k - knot);
        }
    }
}

void jakes_channel::advance()
{
    taps_.swap(next_taps_);
    for (size_t i = 0; i < phasors_.size(); ++i)
        phasors_[i] *= turns_[i];
    combine(phasors_, next_taps_.data());
    done_ = 0;
}

void jakes_channel::process(const cf32* in, size_t count, cf32* out)
{
    const cf32* x = with_history(in, count, size() - 1);
    position_ += count;
    thread_local std::vector<cf32> later;
    for (size_t k = 0, run; k < count; k += run, done_ += run) {
        if (done_ == step_)
            advance();
        run = std::min(count - k, step_ - done_);
        later.resize(run);
        convolve(x + k, run, taps_.data(), size(), out + k);
        convolve(x + k, run, next_taps_.data(), size(), later.data());
        const float slope = 1.0f / step_;
        for (size_t i = 0; i < run; ++i)
            out[k + i] += (later[i] - out[k + i]) * (int(done_ + i) * slope);
    }
}

} // namespace gr::turboeq::kernels
