// Stand-ins for libhackrf and librtlsdr, preloaded under the real SoapySDR modules. They run in
// real time and touch no USB device. In the folder that RADIO_FOLDER names, each setting goes to
// "log", what the HackRF sends to "sent.ci8", and a receiver hears "air.cf32" and then only noise.
//
// RADIO_CARRIER is the centre of air.cf32 in Hz, and RADIO_PPM how fast the receiver's crystal is.
// RADIO_SPEED multiplies the pace, and at 0 the radio has hung.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <cstdint>
#include <cstring>
#include <deque>
#include <fstream>
#include <random>
#include <thread>
#include <vector>

namespace
{

using bytes = std::vector<uint8_t>;
constexpr size_t transfer_bytes = 262144, transfers_in_flight = 4;
constexpr float dc_offset = 0.3f, noise_deviation = 0.01f;

double frequency, rate = 1e6;
std::atomic<bool> streaming;
std::thread* usb;
int device;

double setting(const char* name, double usual)
{
    return std::getenv(name) ? std::atof(std::getenv(name)) : usual;
}

std::string path(const char* name)
{
    return std::string(std::getenv("RADIO_FOLDER")) + "/" + name;
}

int note(const char* name, long value)
{
    std::ofstream(path("log"), std::ios::app) << name << " " << value << "\n";
    return 0;
}

// Waits as long as a transfer of this length takes, and says whether the stream still runs.
bool wait_for_transfer(size_t length)
{
    using clock = std::chrono::steady_clock;
    thread_local const auto start = clock::now();
    thread_local double seconds = 0;
    seconds += length / 2 / rate / setting("RADIO_SPEED", 1);
    while (streaming && std::chrono::duration<double>(clock::now() - start).count() < seconds)
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
    return streaming;
}

// Gives each transfer of 8-bit samples, whose middle is `zero`, to take().
template <class Take>
void receive(size_t length, float zero, Take take)
{
    std::ifstream air(path("air.cf32"), std::ios::binary);
    const double tuned = frequency * (1 + setting("RADIO_PPM", 0) / 1e6);
    const auto turn = std::polar(1.0, 2 * M_PI * (setting("RADIO_CARRIER", tuned) - tuned) / rate);
    std::complex<double> phase = 1;
    std::minstd_rand random;
    std::vector<float> noise(length + 4096);
    std::normal_distribution<float> normal(0, noise_deviation);
    for (auto& value : noise)
        value = normal(random);
    while (wait_for_transfer(length)) {
        std::vector<std::complex<float>> samples(length / 2);
        air.read(reinterpret_cast<char*>(samples.data()), samples.size() * sizeof(samples[0]));
        bytes transfer(length);
        const float* next = &noise[random() % 4096];
        for (size_t i = 0; i < samples.size(); ++i, phase *= turn) {
            const auto value = samples[i] * std::complex<float>(phase) + dc_offset;
            for (const int part : {0, 1}) {
                const float level = (part ? value.imag() : value.real()) + *next++;
                transfer[2 * i + part] = std::lrint(127 * std::clamp(level, -1.f, 1.f) + zero);
            }
        }
        take(transfer);
    }
}

int stop()
{
    streaming = false;
    if (usb)
        usb->join();
    delete usb;
    usb = nullptr;
    return 0;
}

struct hackrf_transfer {
    void* device;
    uint8_t* buffer;
    int buffer_length, valid_length;
    void *rx_ctx, *tx_ctx;
};
using hackrf_callback = int (*)(hackrf_transfer*);

void call(hackrf_callback callback, bytes& buffer, void* context)
{
    hackrf_transfer transfer{&device,        buffer.data(), transfer_bytes,
                             transfer_bytes, context,       context};
    callback(&transfer);
}

// As libhackrf, it asks for transfers ahead of time, and cancels those in flight when it stops.
void transmit(hackrf_callback callback, void* context)
{
    std::ofstream sent(path("sent.ci8"), std::ios::binary);
    std::deque<bytes> in_flight;
    for (;; in_flight.pop_front()) {
        while (in_flight.size() < transfers_in_flight)
            call(callback, in_flight.emplace_back(transfer_bytes), context);
        if (!wait_for_transfer(transfer_bytes))
            return;
        sent.write(reinterpret_cast<char*>(in_flight.front().data()), transfer_bytes).flush();
    }
}

int open_device(void** opened)
{
    *opened = &device;
    return 0;
}

} // namespace

#define SUCCEEDS(name)                                                                             \
    int name()                                                                                     \
    {                                                                                              \
        return 0;                                                                                  \
    }

extern "C" {

SUCCEEDS(hackrf_init)
SUCCEEDS(hackrf_exit)
SUCCEEDS(hackrf_close)
SUCCEEDS(hackrf_device_list_free)
SUCCEEDS(hackrf_board_id_read)
SUCCEEDS(hackrf_si5351c_read)
SUCCEEDS(hackrf_set_antenna_enable)

void* hackrf_device_list()
{
    static struct {
        void* lists[3];
        int count = 1;
    } list;
    return &list;
}
int hackrf_device_list_open(void*, int, void** opened)
{
    return open_device(opened);
}
int hackrf_open_by_serial(const char*, void** opened)
{
    return open_device(opened);
}
const char* hackrf_board_id_name()
{
    return "HackRF stand-in";
}
const char* hackrf_error_name()
{
    return "invalid parameter";
}
int hackrf_version_string_read(void*, char* text)
{
    return *text = 0;
}
int hackrf_board_partid_serialno_read(void*, uint32_t* words)
{
    std::fill_n(words, 6, 1);
    return 0;
}
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hertz)
{
    return std::max(hertz, 1750000u);
}
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t)
{
    return 1750000;
}
int hackrf_set_baseband_filter_bandwidth(void*, uint32_t hertz)
{
    return note("filter", hertz);
}
int hackrf_set_freq(void*, uint64_t hertz)
{
    return note("frequency", frequency = hertz);
}
int hackrf_set_sample_rate(void*, double hertz)
{
    return note("rate", rate = hertz);
}
int hackrf_set_amp_enable(void*, uint8_t on)
{
    return note("amp", 14 * on);
}
int hackrf_set_lna_gain(void*, uint32_t db)
{
    return db > 40 ? -2 : note("lna", db & ~7u);
}
int hackrf_set_vga_gain(void*, uint32_t db)
{
    return db > 62 ? -2 : note("vga", db & ~1u);
}
int hackrf_set_txvga_gain(void*, uint32_t db)
{
    return db > 47 ? -2 : note("txvga", db);
}
int hackrf_is_streaming()
{
    return streaming;
}
int hackrf_stop_tx()
{
    return stop();
}
int hackrf_stop_rx()
{
    return stop();
}
int hackrf_start_tx(void*, hackrf_callback callback, void* context)
{
    streaming = true;
    usb = new std::thread(transmit, callback, context);
    return 0;
}
int hackrf_start_rx(void*, hackrf_callback callback, void* context)
{
    streaming = true;
    usb = new std::thread([=] {
        receive(transfer_bytes, 0, [=](bytes& buffer) { call(callback, buffer, context); });
    });
    return 0;
}

SUCCEEDS(rtlsdr_close)
SUCCEEDS(rtlsdr_get_index_by_serial)
SUCCEEDS(rtlsdr_get_freq_correction)
SUCCEEDS(rtlsdr_get_tuner_gain)
SUCCEEDS(rtlsdr_set_agc_mode)
SUCCEEDS(rtlsdr_set_bias_tee)
SUCCEEDS(rtlsdr_set_direct_sampling)
SUCCEEDS(rtlsdr_set_freq_correction)
SUCCEEDS(rtlsdr_set_offset_tuning)
SUCCEEDS(rtlsdr_set_testmode)
SUCCEEDS(rtlsdr_set_tuner_if_gain)

uint32_t rtlsdr_get_device_count()
{
    return 1;
}
const char* rtlsdr_get_device_name()
{
    return "RTL-SDR stand-in";
}
int rtlsdr_get_device_usb_strings(uint32_t, char* maker, char* product, char* serial)
{
    for (char* text : {maker, product, serial})
        std::strcpy(text, "1");
    return 0;
}
int rtlsdr_open(void** opened)
{
    return open_device(opened);
}
int rtlsdr_get_tuner_type()
{
    return 5;
} // R820T
int rtlsdr_get_tuner_gains(void*, int* tenths)
{
    if (tenths)
        tenths[0] = 0, tenths[1] = 496;
    return 2;
}
int rtlsdr_set_tuner_gain_mode(void*, int manual)
{
    return note("manual", manual);
}
int rtlsdr_set_tuner_gain(void*, int tenths)
{
    return note("tenths", tenths);
}
int rtlsdr_set_tuner_bandwidth(void*, uint32_t hertz)
{
    return note("filter", hertz);
}
int rtlsdr_set_center_freq(void*, uint32_t hertz)
{
    return note("frequency", frequency = hertz);
}
uint32_t rtlsdr_get_center_freq()
{
    return frequency;
}
int rtlsdr_set_sample_rate(void*, uint32_t hertz)
{
    return note("rate", rate = hertz);
}
uint32_t rtlsdr_get_sample_rate()
{
    return rate;
}
int rtlsdr_reset_buffer()
{
    streaming = true;
    return 0;
}
int rtlsdr_cancel_async()
{
    return stop();
}
int rtlsdr_read_async(void*, void (*callback)(uint8_t*, uint32_t, void*), void* context, uint32_t,
                      uint32_t length)
{
    receive(length, 127.4f, [=](bytes& buffer) { callback(buffer.data(), length, context); });
    return 0;
}
}
