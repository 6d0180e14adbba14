#include "arrays.h"

#include <gnuradio/turboeq/kernels/moving_channel.h>
#include <gnuradio/turboeq/kernels/t_detector.h>
#include <gnuradio/turboeq/kernels/tap_smoother.h>

static moving_taps taps_of(const input<cf32>& taps, size_t branches, size_t length)
{
    require(branches > 0 && length > 0 && taps.size > 0 && taps.size % (branches * length) == 0,
            "the taps are not branches x length x count");
    return {branches, length, taps.size / (branches * length), taps.data};
}

static training_block block_of(const input<cf32>& samples, const input<float>& weight,
                               const input<cf32>& symbols, size_t branches)
{
    require(branches > 0 && samples.size > 0 && samples.size % branches == 0 &&
                weight.size == samples.size && symbols.size >= samples.size / branches,
            "the samples, weights and symbols do not match");
    const size_t count = samples.size / branches;
    return {branches, symbols.size - count + 1, count, samples.data, weight.data, symbols.data};
}

static void bind_likelihood(py::module& m)
{
    py::class_<symbol_likelihood>(m, "SymbolLikelihood")
        .def(py::init([](input<cf32> taps, size_t branches, size_t length, input<cf32> samples,
                         input<float> weight, bool silent_start, float energy) {
                 const moving_taps channel = taps_of(taps, branches, length);
                 samples.exactly(branches * channel.count, "samples");
                 weight.exactly(samples.size, "weight");
                 std::unique_ptr<symbol_likelihood> made;
                 without_gil([&] {
                     made = std::make_unique<symbol_likelihood>(channel, samples.data, weight.data,
                                                                silent_start, energy);
                 });
                 return made;
             }),
             "taps"_a, "branches"_a, "length"_a, "samples"_a, "weight"_a, "silent_start"_a,
             "energy"_a)
        .def(
            "estimate",
            [](const symbol_likelihood& self, input<cf32> mean, input<float> variance) {
                mean.exactly(self.count(), "mean"), variance.exactly(self.count(), "variance");
                const output<cf32> estimate(self.count());
                const output<float> error(self.count());
                without_gil(
                    [&] { self.estimate(mean.data, variance.data, estimate.data, error.data); });
                return std::make_tuple(estimate, error);
            },
            "mean"_a, "variance"_a)
        .def(
            "detect",
            [](const symbol_likelihood& self, const t_detector& detector,
               const constellation& symbols, input<float> prior, float limit, bool max_log) {
                siso_frame options;
                options.llr = prior.of_size(self.count() * symbols.bits(), "prior");
                options.limit = limit;
                options.max_log = max_log;
                const output<float> llr(self.count() * symbols.bits());
                without_gil([&] { self.detect(detector.engine(), symbols, options, llr.data); });
                return llr;
            },
            "detector"_a, "symbols"_a, "prior"_a, "limit"_a, "max_log"_a);

    m.def(
        "predict_samples",
        [](input<cf32> taps, size_t branches, size_t length, input<cf32> mean,
           input<float> variance) {
            const moving_taps channel = taps_of(taps, branches, length);
            mean.exactly(channel.count + length - 1, "mean");
            variance.exactly(mean.size, "variance");
            const output<cf32> samples(branches * channel.count);
            const output<float> blur(branches * channel.count);
            without_gil([&] {
                predict_samples(channel, mean.data, variance.data, samples.data, blur.data);
            });
            return std::make_tuple(samples, blur);
        },
        "taps"_a, "branches"_a, "length"_a, "mean"_a, "variance"_a);
}

static void bind_smoother(py::module& m)
{
    py::class_<tap_smoother>(m, "TapSmoother")
        .def(py::init([](input<cf32> samples, input<float> weight, input<cf32> symbols,
                         size_t branches, input<cf32> shapes) {
                 const training_block block = block_of(samples, weight, symbols, branches);
                 const size_t rank = shapes.size / (branches * block.length);
                 shapes.exactly(rank * branches * block.length, "shapes");
                 std::unique_ptr<tap_smoother> made;
                 without_gil(
                     [&] { made = std::make_unique<tap_smoother>(block, shapes.data, rank); });
                 return made;
             }),
             "samples"_a, "weight"_a, "symbols"_a, "branches"_a, "shapes"_a)
        .def_readonly_static("ORDER", &tap_smoother::order)
        .def(
            "fit",
            [](tap_smoother& self, size_t spacing, input<double> prior) {
                require(spacing > 0, "knots must lie apart");
                prior.exactly(self.knots(self.count, spacing) * self.order, "prior");
                double evidence;
                without_gil([&] { evidence = self.fit(spacing, prior.data); });
                return evidence;
            },
            "spacing"_a, "prior"_a)
        .def("result", [](const tap_smoother& self) {
            const output<cf32> taps(self.branches * self.length * self.count);
            const output<float> error(self.count);
            double parameters;
            without_gil([&] { parameters = self.result(taps.data, error.data); });
            return std::make_tuple(taps, error, parameters);
        });

    m.def(
        "correlate_spans",
        [](input<cf32> samples, input<float> weight, input<cf32> symbols, size_t branches,
           size_t span) {
            require(span > 0, "a span has at least one symbol");
            const training_block block = block_of(samples, weight, symbols, branches);
            const size_t size = ((block.count - 1) / span + 1) * branches * block.length;
            const output<cf32> correlation(size);
            const output<float> energy(size);
            without_gil([&] { correlate_spans(block, span, correlation.data, energy.data); });
            return std::make_tuple(correlation, energy);
        },
        "samples"_a, "weight"_a, "symbols"_a, "branches"_a, "span"_a);
}

void bind_moving(py::module& m)
{
    bind_likelihood(m);
    bind_smoother(m);
}
