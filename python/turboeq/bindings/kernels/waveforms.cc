#include "arrays.h"

#include <gnuradio/turboeq/kernels/filter.h>
#include <gnuradio/turboeq/kernels/multicarrier.h>
#include <gnuradio/turboeq/kernels/samples.h>

void bind_waveforms(py::module& m)
{
    py::class_<block_overlap>(m, "BlockOverlap")
        .def(py::init<std::vector<float>, size_t>(), "window"_a, "hop"_a)
        .def(
            "add",
            [](const block_overlap& self, input<cf32> blocks) {
                const size_t count = blocks.size / self.size();
                const output<cf32> out(self.samples(count));
                without_gil([&] { self.add(blocks.data, count, out.data); });
                return out;
            },
            "blocks"_a)
        .def(
            "cut",
            [](const block_overlap& self, input<cf32> samples, size_t count, input<float> window) {
                require(samples.size >= self.samples(count) && window.size == self.size(),
                        "too few samples");
                const output<cf32> blocks(count * self.size());
                without_gil([&] { self.cut(samples.data, count, window.data, blocks.data); });
                return blocks;
            },
            "samples"_a, "count"_a, "window"_a)
        .def(
            "estimate",
            [](const block_overlap& self, input<cf32> samples, input<float> variance,
               float noise_var, bool zero_forcing, py::object blocks) {
                const size_t count = variance.size;
                require(count > 0 && samples.size >= self.samples(count), "too few samples");
                cf32* means = reinterpret_cast<cf32*>(in_place(blocks, 2 * count * self.size()));
                const output<float> error(count);
                without_gil([&] {
                    self.estimate(samples.data, count, variance.data, noise_var, zero_forcing,
                                  means, error.data);
                });
                return error;
            },
            "samples"_a, "variance"_a, "noise_var"_a, "zero_forcing"_a, "blocks"_a);

    m.def(
        "integers_to_floats",
        [](input<uint8_t> bytes, size_t width) {
            require(width > 0 && bytes.size % width == 0, "the bytes are not whole integers");
            const output<float> out(bytes.size / width);
            integers_to_floats(bytes.data, width, bytes.size / width, out.data);
            return out;
        },
        "bytes"_a, "width"_a);

    py::class_<sampler>(m, "Sampler")
        .def(
            py::init([](input<float> bank, size_t phases) { return sampler(bank.copy(), phases); }),
            "bank"_a, "phases"_a)
        .def(
            "sample",
            [](const sampler& self, input<cf32> x, double first, double step, size_t count,
               cf32 offset, double phase, double frequency, bool mix_first) {
                const output<cf32> out(count);
                without_gil([&] {
                    self.sample(x.data, x.size, first, step, offset, phase, frequency, count,
                                out.data, mix_first);
                });
                return out;
            },
            "samples"_a, "first"_a, "step"_a, "count"_a, "offset"_a, "phase"_a, "frequency"_a,
            "mix_first"_a);
}
