#include "arrays.h"

#include <gnuradio/turboeq/kernels/rbf.h>
#include <gnuradio/turboeq/kernels/t_detector.h>

static auto detect(t_detector& self, input<cf32> samples, input<float> prior, input<cf32> filter,
                   size_t delay, input<float> weights, float tolerance, bool silent_start,
                   float limit, bool max_log, bool keep)
{
    const trellis& graph = self.graph();
    const size_t sets = std::max<size_t>(weights.size / (3 * graph.edges()), 1);
    weights.of_size(sets * 3 * graph.edges(), "weights");
    const detector_weights parameters{filter.required("filter"),   filter.size, delay,
                                      weights.required("weights"), sets,        tolerance};
    siso_frame options;
    options.llr = prior.of_size(samples.size * graph.label_bits, "prior");
    options.limit = limit;
    options.max_log = max_log;
    options.keep = keep;
    const output<float> llr(samples.size * graph.label_bits);
    without_gil(
        [&] {
            self.forward(samples.data, samples.size, parameters, silent_start, options, llr.data);
        },
        samples.size * graph.edges() / 8);
    return llr;
}

static auto backpropagate(t_detector& self, input<float> d_llr, bool to_input)
{
    d_llr.required("d_llr");
    d_llr.of_size(self.kept_samples() * self.graph().label_bits, "d_llr");
    const output<cf32> d_filter(self.kept_filter_length()),
        d_samples(to_input ? self.kept_samples() : 0);
    const output<float> d_weights(3 * self.graph().edges());
    without_gil([&] {
        self.backward(d_llr.data, d_filter.data, d_weights.data,
                      to_input ? d_samples.data : nullptr);
    });
    return std::make_tuple(d_filter, d_weights, d_samples);
}

static auto weights_of(const constellation& symbols, const cf32* target, size_t length, float bonus)
{
    require(length > 0 && length <= 18 && symbols.bits() * length <= 18,
            "the trellis is too large");
    const output<float> weights(size_t(3) << symbols.bits() * length);
    target_weights(symbols, target, length, bonus, weights.data);
    return weights;
}

void bind_detector(py::module& m)
{
    py::class_<t_detector>(m, "TDetector")
        .def(py::init<size_t, size_t>(), "bits"_a, "memory"_a)
        .def("forward", detect, "samples"_a, "prior"_a, "filter"_a, "delay"_a, "weights"_a,
             "tolerance"_a, "silent_start"_a, "limit"_a, "max_log"_a, "keep"_a)
        .def("backward", backpropagate, "d_llr"_a, "to_input"_a);

    py::class_<rbf_equalizer>(m, "Rbf")
        .def(py::init<size_t, size_t, size_t, size_t, size_t>(), "bits"_a, "length"_a, "window"_a,
             "delay"_a, "feedback"_a)
        .def_readonly_static("MAX_CENTRE_BITS", &rbf_equalizer::max_centre_bits)
        .def(
            "equalize",
            [](const rbf_equalizer& self, input<cf32> samples, input<cf32> outputs,
               bool silent_start, float noise_var, input<float> prior, float limit) {
                outputs.required("outputs");
                outputs.of_size((silent_start ? self.length : 1) * self.patterns(), "outputs");
                prior.of_size(samples.size * self.bits, "prior");
                const output<float> llr(samples.size * self.bits);
                without_gil([&] {
                    self.equalize(samples.data, samples.size, outputs.data, silent_start, noise_var,
                                  prior.data, limit, llr.data);
                });
                return llr;
            },
            "samples"_a, "outputs"_a, "silent_start"_a, "noise_var"_a, "prior"_a, "limit"_a);

    m.def(
        "target_weights",
        [](const constellation& symbols, input<cf32> target, float bonus) {
            return weights_of(symbols, target.data, target.size, bonus);
        },
        "symbols"_a, "target"_a, "energy_bonus"_a);
    m.def(
        "design_shortener",
        [](const constellation& symbols, input<cf32> taps, double noise_var, double energy,
           size_t memory, size_t length, size_t delay) {
            const output<cf32> filter(length), target(memory + 1);
            without_gil(
                [&] {
                    design_shortener(taps.data, taps.size, noise_var, energy, memory, length, delay,
                                     filter.data, target.data);
                },
                length * length);
            double power = 0;
            for (size_t l = 0; l < taps.size; ++l)
                power += energy * std::norm(taps.data[l]);
            const double tolerance = noise_var / (noise_var + power);
            return std::make_tuple(filter, target,
                                   weights_of(symbols, target.data, memory + 1, 1 / energy),
                                   tolerance);
        },
        "symbols"_a, "taps"_a, "noise_var"_a, "energy"_a, "memory"_a, "length"_a, "delay"_a);
}
