#pragma once

#include <gnuradio/turboeq/kernels/random.h>

#include <mutex>
#include <tuple>

namespace gr::turboeq::kernels
{

/// A stream of samples in, as many out. The output does not depend on how calls cut the stream.
/// Each kind has a state() that ties up all of its members, for saving and restoring.
class channel
{
public:
    virtual ~channel() = default;

    void apply(const cf32* in, size_t count, cf32* out)
    {
        const std::lock_guard lock(mutex_);
        process(in, count, out);
    }

    /// A new stream begins: silence came before it, and fading is back at its time 0. Noise runs
    /// on.
    void restart()
    {
        const std::lock_guard lock(mutex_);
        line_.clear();
        rewind();
    }

protected:
    virtual void rewind() {}
    virtual void process(const cf32* in, size_t count, cf32* out) = 0;

    /// The last `memory` inputs followed by these, valid until the next call.
    const cf32* with_history(const cf32* in, size_t count, size_t memory);

    mutable std::mutex mutex_;
    std::vector<cf32> line_;
};

/// Adds white complex Gaussian noise.
class noise_channel : public channel
{
public:
    noise_channel(float noise_var, uint64_t seed) : noise_var_(noise_var), source_(seed) {}
    void set_noise_var(float noise_var);
    auto state() { return std::tie(noise_var_, source_.state()); }

private:
    void process(const cf32* in, size_t count, cf32* out) override;
    float noise_var_;
    random_source source_;
};

class static_channel : public channel
{
public:
    explicit static_channel(std::vector<cf32> taps) { set_taps(std::move(taps)); }
    void set_taps(std::vector<cf32> taps);
    auto state() { return std::tie(line_, taps_); }

private:
    void process(const cf32* in, size_t count, cf32* out) override;
    std::vector<cf32> taps_;
};

/// Linear taps, and terms value * x[k - i] x[k - j] conj(x[k - l]).
class volterra_channel : public channel
{
public:
    /// i, j, l and the value.
    using term = std::tuple<size_t, size_t, size_t, cf32>;
    volterra_channel(std::vector<cf32> linear, std::vector<term> cubic);
    auto state() { return std::tie(line_, linear_, cubic_); }

private:
    void process(const cf32* in, size_t count, cf32* out) override;
    std::vector<cf32> linear_;
    std::vector<term> cubic_;
};

/// Independent Rayleigh taps with Jakes's spectrum, each a sum of sinusoids. They are evaluated a
/// hundred times a Doppler cycle and interpolated between.
class jakes_channel : public channel
{
public:
    /// `doppler` is in cycles a sample. With `constant_power` the taps are scaled together so that
    /// their energy is always the sum of `powers`.
    jakes_channel(std::vector<double> powers, double doppler, bool constant_power, uint64_t seed);

    size_t size() const { return powers_.size(); }
    void taps_at(double position, cf32* out) const;
    /// The taps that `count` samples from this one on meet, as size() x count.
    void taps_along(int64_t first, size_t count, cf32* out) const;
    /// Goes on from the present taps at another Doppler. Earlier positions lose their meaning.
    void set_doppler(double doppler);
    /// Moves on by `count` samples without filtering any, and returns the first one's position.
    int64_t pass(size_t count);
    auto state()
    {
        return std::tie(line_, powers_, directions_, frequencies_, phases_, position_, origin_,
                        constant_power_, step_, done_, phasors_, turns_, taps_, next_taps_);
    }

private:
    static constexpr size_t rays = 32;

    void process(const cf32* in, size_t count, cf32* out) override;
    void combine(const std::vector<cf64>& phasors, cf32* taps) const;
    void advance();
    void rewind() override
    {
        for (size_t i = 0; i < phasors_.size(); ++i)
            phasors_[i] = std::polar(1.0, phases_[i]);
        combine(phasors_, next_taps_.data());
        done_ = step_;
        position_ = origin_ = 0;
    }

    std::vector<double> powers_, directions_, frequencies_, phases_;
    /// The next sample, and the sample from which the steps are counted.
    int64_t position_ = 0, origin_ = 0;
    bool constant_power_;
    size_t step_ = 1, done_ = 1;
    std::vector<cf64> phasors_, turns_;
    std::vector<cf32> taps_, next_taps_;
};

} // namespace gr::turboeq::kernels
