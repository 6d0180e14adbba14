#include "arrays.h"

#include <gnuradio/turboeq/kernels/siso.h>

void bind_trellis(py::module& m)
{
    py::class_<trellis>(m, "Trellis")
        .def(py::init([](size_t states, input<int32_t> next, input<int32_t> label, size_t bits) {
            return trellis(states, next.copy(), label.copy(), bits);
        }))
        .def_static("of_symbols", trellis::of_symbols)
        .def_readonly_static("MAX_EDGES", &trellis::max_edges);

    py::class_<siso>(m, "Siso")
        .def(py::init<trellis>())
        .def("__deepcopy__", [](py::object self, py::object) { return self; })
        .def(
            "run",
            [](const siso& self, input<cf32> z, input<float> weights, input<float> llr, float limit,
               bool max_log, bool total) {
                const trellis& graph = self.graph();
                siso_frame frame;
                frame.steps = z.data ? z.size : llr.size / graph.label_bits;
                frame.llr = llr.of_size(frame.steps * graph.label_bits, "prior");
                if ((frame.z = z.data)) {
                    frame.weight_sets = std::max<size_t>(weights.size / (3 * graph.edges()), 1);
                    weights.required("weights");
                    frame.weights =
                        weights.of_size(frame.weight_sets * 3 * graph.edges(), "weights");
                }
                frame.limit = limit;
                frame.max_log = max_log;
                double log_total = 0;
                frame.log_total = total ? &log_total : nullptr;
                const output<float> extrinsic(frame.steps * graph.label_bits);
                without_gil([&] { self.run(frame, extrinsic.data); });
                return total ? py::object(py::float_(log_total)) : extrinsic.object;
            },
            "z"_a, "weights"_a, "llr"_a, "limit"_a = llr_infinity, "max_log"_a = false,
            "total"_a = false);
}
