#include "arrays.h"

#include <gnuradio/turboeq/kernels/siso.h>

static siso_frame frame_of(const trellis& graph, const input<cf32>& z, const input<float>& weights)
{
    siso_frame frame;
    frame.steps = z.size;
    frame.z = z.required("z");
    frame.weight_sets = std::max<size_t>(weights.size / (3 * graph.edges()), 1);
    weights.required("weights");
    frame.weights = weights.of_size(frame.weight_sets * 3 * graph.edges(), "weights");
    return frame;
}

static auto run_siso(const siso& self, input<cf32> z, input<float> weights, input<float> prior,
                     float limit)
{
    siso_frame frame = frame_of(self.graph(), z, weights);
    const output<float> extrinsic(frame.steps * self.graph().label_bits);
    frame.llr = prior.of_size(frame.steps * self.graph().label_bits, "prior");
    frame.limit = limit;
    without_gil([&] { self.run(frame, extrinsic.data); });
    return extrinsic;
}

static double log_total(const siso& self, input<cf32> z, input<float> weights)
{
    siso_frame frame = frame_of(self.graph(), z, weights);
    std::vector<float> extrinsic(frame.steps * self.graph().label_bits);
    double total = 0;
    frame.log_total = &total;
    frame.limit = 1; // the outputs are not wanted, and a small limit is fastest
    without_gil([&] { self.run(frame, extrinsic.data()); });
    return total;
}

void bind_trellis(py::module& m)
{
    py::class_<trellis>(m, "Trellis")
        .def(py::init([](size_t states, input<int32_t> next, input<int32_t> label, size_t bits) {
                 return trellis(states, next.copy(), label.copy(), bits);
             }),
             "states"_a, "next"_a, "label"_a, "label_bits"_a)
        .def(py::pickle(
            [](const trellis& t) {
                return py::make_tuple(t.states, t.next, t.label, t.label_bits);
            },
            [](const py::tuple& saved) {
                using table = std::vector<int32_t>;
                return std::make_from_tuple<trellis>(
                    saved.cast<std::tuple<size_t, table, table, size_t>>());
            }))
        .def_static("of_symbols", trellis::of_symbols, "bits"_a, "memory"_a)
        .def_readonly_static("MAX_EDGES", &trellis::max_edges);

    py::class_<siso>(m, "Siso")
        .def(py::init<trellis>(), "trellis"_a)
        .def("run", run_siso, "z"_a, "weights"_a, "prior"_a, "limit"_a)
        .def("log_total", log_total, "z"_a, "weights"_a);
}
