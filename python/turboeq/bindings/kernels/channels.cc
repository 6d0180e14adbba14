#include "arrays.h"

#include <gnuradio/turboeq/kernels/channels.h>

template <class T>
using channel_class = py::class_<T, channel, std::shared_ptr<T>>;

void bind_channels(py::module& m)
{
    py::class_<channel, std::shared_ptr<channel>>(m, "Channel")
        .def("apply", [](channel& self, input<cf32> samples) {
            const output<cf32> out(samples.size);
            without_gil([&] { self.apply(samples.data, samples.size, out.data); });
            return out.object;
        });
    channel_class<noise_channel>(m, "NoiseChannel")
        .def(py::init<float, uint64_t>())
        .def("set_noise_var", [](noise_channel& self, float value) { self.noise_var = value; });
    channel_class<static_channel>(m, "StaticChannel")
        .def(py::init(
            [](input<cf32> taps) { return std::make_shared<static_channel>(taps.copy()); }))
        .def("set_taps",
             [](static_channel& self, input<cf32> taps) { self.set_taps(taps.copy()); });
    channel_class<volterra_channel>(m, "VolterraChannel")
        .def(py::init(
            [](input<cf32> linear, std::vector<std::tuple<size_t, size_t, size_t, cf32>> cubic) {
                std::vector<volterra_channel::term> terms;
                for (const auto& [i, j, l, value] : cubic)
                    terms.push_back({i, j, l, value});
                return std::make_shared<volterra_channel>(linear.copy(), std::move(terms));
            }));
    channel_class<jakes_channel>(m, "JakesChannel")
        .def(py::init<std::vector<double>, double, bool, uint64_t>())
        .def("taps_at", [](const jakes_channel& self, double position) {
            const output<cf32> taps(self.size());
            self.taps_at(position, taps.data);
            return taps.object;
        });
}
