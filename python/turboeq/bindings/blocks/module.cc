#include "worker.h"

void bind_frames(py::module& m);
void bind_packets(py::module& m);

PYBIND11_MODULE(_blocks, m)
{
    py::module::import("gnuradio.gr");
    py::module::import("gnuradio.turboeq._kernels");
    bind_frames(m);
    bind_packets(m);
}
