#include "arrays.h"

#include <gnuradio/turboeq/kernels/tap_filter.h>
#include <gnuradio/turboeq/kernels/training.h>

void bind_training(py::module& m)
{
    m.def(
        "decide",
        [](input<float> first, input<float> second) {
            second.required("second");
            const output<float> llr(first.size);
            decide(first.data, second.of_size(first.size, "second"), first.size, llr.data);
            return llr;
        },
        "first"_a, "second"_a);
    m.def(
        "teaching_error",
        [](input<float> llr, input<float> taught, size_t first, size_t end) {
            require(first <= end && end <= llr.size && taught.size == llr.size,
                    "the arrays differ in size");
            const output<float> error(llr.size);
            std::fill_n(error.data, llr.size, 0.0f);
            teaching_error(llr.data + first, taught.data + first, end - first, error.data + first);
            return error;
        },
        "llr"_a, "taught"_a, "first"_a, "end"_a);
    m.def(
        "mean_power",
        [](input<cf32> samples, size_t first, size_t end) {
            require(first < end && end <= samples.size, "no such samples");
            return mean_power(samples.data + first, end - first);
        },
        "samples"_a, "first"_a, "end"_a);

    py::class_<descent>(m, "Descent")
        .def(py::init<size_t, float, bool>(), "size"_a, "rate"_a, "adam"_a)
        .def(by_state<descent>([] { return std::make_unique<descent>(0, 0, false); }))
        .def(
            "step",
            [](descent& self, py::object values, py::object gradient, float unit) {
                self.step(in_place(values, self.size()), in_place(gradient, self.size()), unit);
            },
            "values"_a, "gradient"_a, "unit"_a);

    py::class_<tap_filter>(m, "TapFilter")
        .def(py::init([](input<cf32> taps, double tap_variance, double slope_variance) {
                 return tap_filter(taps.copy(), tap_variance, slope_variance);
             }),
             "taps"_a, "tap_variance"_a, "slope_variance"_a)
        .def(by_state<tap_filter>(
            [] { return std::make_unique<tap_filter>(std::vector<cf32>(1), 0, 0); }))
        .def("copy", [](const tap_filter& self) { return self; })
        .def("loosen", &tap_filter::loosen, "variance"_a)
        .def("predict", &tap_filter::predict, "symbols"_a, "drift"_a)
        .def("estimate",
             [](const tap_filter& self) {
                 const output<cf32> taps(self.size());
                 self.taps(taps.data);
                 return std::make_tuple(taps, self.uncertainty());
             })
        .def(
            "update",
            [](tap_filter& self, input<cf32> samples, input<cf32> mean, input<float> variance,
               size_t first, size_t end, double noise_var) {
                const size_t memory = self.size() - 1;
                require(memory <= first && first < end && end <= samples.size &&
                            mean.size == samples.size && variance.size == samples.size,
                        "the samples to fit lie outside the symbols given");
                tap_fit fit;
                without_gil(
                    [&] {
                        fit = self.update(samples.data + first, end - first,
                                          mean.data + first - memory,
                                          variance.data + first - memory, noise_var);
                    },
                    (end - first) * self.size());
                return std::make_tuple(fit.weight, fit.error_before, fit.error_after, fit.blur,
                                       fit.doubt, fit.agreement);
            },
            "samples"_a, "mean"_a, "variance"_a, "first"_a, "end"_a, "noise_var"_a);
}
