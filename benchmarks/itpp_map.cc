// Times IT++'s exact MAP equalizer on BPSK over Proakis C. Prints ns a symbol and the BER.
#include <itpp/itcomm.h>

#include <cstdio>
#include <cstdlib>
#include <ctime>

int main(int, char** argv)
{
    const int count = std::atoi(argv[1]);
    const double noise_var = std::atof(argv[2]);
    const itpp::vec taps = "0.227 0.460 0.688 0.460 0.227";
    itpp::RNG_reset(1);
    const itpp::bvec bits = itpp::randb(count);
    const itpp::vec samples = itpp::filter(taps, 1, itpp::BPSK().modulate_bits(bits)) +
                              std::sqrt(noise_var / 2) * itpp::randn(count);
    itpp::SISO siso;
    siso.set_map_metric("logMAP");
    siso.set_impulse_response(taps);
    siso.set_noise(noise_var / 2);
    itpp::vec llr;
    double least = 1e9;
    for (int repeat = 0; repeat < 3; ++repeat) {
        const std::clock_t start = std::clock();
        siso.equalizer(llr, samples, itpp::zeros(count), false);
        least = std::min(least, double(std::clock() - start) / CLOCKS_PER_SEC);
    }
    int errors = 0;
    for (int i = 0; i < count; ++i)
        errors += (llr[i] > 0) != (bits[i] == 1);
    std::printf("%g %g\n", least / count * 1e9, double(errors) / count);
}
