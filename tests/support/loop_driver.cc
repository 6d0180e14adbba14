// A SoapySDR device, opened by name as turboeq_loop, whose transmitter appends to the file that
// its receiver reads. TURBOEQ_LOOP names that file. TURBOEQ_LOOP_DROP="FIRST COUNT" loses samples.
// A second receiver reads the file of that name plus ".1".
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <thread>

namespace
{

class loop : public SoapySDR::Device
{
public:
    size_t getNumChannels(int direction) const override
    {
        return direction == SOAPY_SDR_RX ? 2 : 1;
    }
    void setSampleRate(int, size_t, double rate) override { rate_ = rate; }
    double getSampleRate(int, size_t) const override { return rate_; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e5, 1e7}}; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 40}; }
    void setAntenna(int, size_t, const std::string& name) override
    {
        log() << "antenna " << name << "\n";
    }
    void setGain(int, size_t, double gain) override { log() << "gain " << gain << "\n"; }
    void setFrequency(int, size_t, double hertz, const SoapySDR::Kwargs&) override
    {
        log() << "frequency " << long(hertz) << "\n";
    }

    SoapySDR::Stream* setupStream(int direction, const std::string&,
                                  const std::vector<size_t>& channels,
                                  const SoapySDR::Kwargs&) override
    {
        if (channels.size() == 2)
            second_.open(path_ + ".1", std::ios::binary);
        if (const char* drop = std::getenv("TURBOEQ_LOOP_DROP"))
            std::sscanf(drop, "%ld %ld", &drop_at_, &drop_count_);
        return reinterpret_cast<SoapySDR::Stream*>(
            std::fopen(path_.c_str(), direction == SOAPY_SDR_TX ? "ab" : "rb"));
    }
    void closeStream(SoapySDR::Stream* stream) override
    {
        std::fclose(reinterpret_cast<FILE*>(stream));
    }

    int writeStream(SoapySDR::Stream* stream, const void* const* buffers, size_t count, int& flags,
                    long long, long) override
    {
        FILE* file = reinterpret_cast<FILE*>(stream);
        std::fwrite(buffers[0], 8, count, file);
        std::fflush(file);
        if (flags & SOAPY_SDR_END_BURST)
            log() << "end " << std::ftell(file) / 8 << "\n";
        return count;
    }

    int readStream(SoapySDR::Stream* stream, void* const* buffers, size_t count, int&, long long&,
                   long) override
    {
        FILE* file = reinterpret_cast<FILE*>(stream);
        const long left = drop_at_ - std::ftell(file) / 8;
        if (left == 0) {
            std::fseek(file, 8 * drop_count_, SEEK_CUR);
            return SOAPY_SDR_OVERFLOW;
        }
        std::clearerr(file);
        if (const size_t got =
                std::fread(buffers[0], 8, left > 0 ? std::min<size_t>(left, count) : count, file)) {
            if (second_.is_open())
                second_.read(static_cast<char*>(buffers[1]), 8 * got);
            return got;
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(10));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    std::ofstream log() const { return std::ofstream(path_ + ".log", std::ios::app); }

    const std::string path_ = std::getenv("TURBOEQ_LOOP");
    std::ifstream second_;
    double rate_ = 1e6;
    long drop_at_ = -1, drop_count_ = 0;
};

const SoapySDR::Registry registered(
    "turboeq_loop", [](const SoapySDR::Kwargs&) { return SoapySDR::KwargsList(1); },
    [](const SoapySDR::Kwargs&) -> SoapySDR::Device* { return new loop; }, SOAPY_SDR_ABI_VERSION);

} // namespace
