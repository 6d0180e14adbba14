#include "arrays.h"

#include <gnuradio/turboeq/kernels/mapping.h>

static symbol_evidence evidence_of(const constellation& symbols, const input<cf32>& samples,
                                   const input<float>& noise_var, const input<float>& prior)
{
    symbol_evidence evidence;
    evidence.count = samples.data ? samples.size : prior.size / symbols.bits();
    evidence.prior = prior.of_size(evidence.count * symbols.bits(), "prior");
    if ((evidence.samples = samples.data)) {
        require(noise_var.size > 0 ? samples.size % noise_var.size == 0 : samples.size == 0,
                "noise_var needs one value, or one for each of some equal blocks of samples");
        evidence.noise_var = noise_var.data;
        evidence.span = samples.size / std::max<size_t>(noise_var.size, 1);
    }
    return evidence;
}

void bind_mapping(py::module& m)
{
    py::class_<constellation>(m, "Constellation")
        .def(py::init([](input<cf32> points) { return constellation(points.copy()); }), "points"_a)
        .def(
            "map",
            [](const constellation& self, input<uint8_t> bits) {
                const size_t count = bits.size / self.bits();
                const output<cf32> out(count);
                without_gil([&] { self.map(bits.data, count, out.data); });
                return out;
            },
            "bits"_a)
        .def(
            "demap",
            [](const constellation& self, input<cf32> samples, input<float> noise_var,
               input<float> prior) {
                const auto evidence = evidence_of(self, samples, noise_var, prior);
                const output<float> llr(evidence.count * self.bits());
                without_gil([&] { self.demap(evidence, llr.data); });
                return llr;
            },
            "samples"_a, "noise_var"_a, "prior"_a)
        .def(
            "moments",
            [](const constellation& self, input<cf32> samples, input<float> noise_var,
               input<float> prior) {
                const auto evidence = evidence_of(self, samples, noise_var, prior);
                const output<cf32> mean(evidence.count);
                const output<float> variance(evidence.count);
                without_gil([&] { self.moments(evidence, mean.data, variance.data); },
                            evidence.count);
                return std::make_tuple(mean, variance);
            },
            "samples"_a, "noise_var"_a, "prior"_a);
}
