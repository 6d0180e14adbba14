#include "arrays.h"

#include <gnuradio/turboeq/kernels/channels.h>

template <class T>
using channel_class = py::class_<T, channel, std::shared_ptr<T>>;

using volterra_terms = std::vector<volterra_channel::term>;

template <class T, class... Arguments>
static auto channel_state(Arguments... blank)
{
    return by_state<T>([blank...] { return std::make_shared<T>(blank...); });
}

void bind_channels(py::module& m)
{
    py::class_<channel, std::shared_ptr<channel>>(m, "Channel")
        .def("restart", &channel::restart)
        .def(
            "apply",
            [](channel& self, input<cf32> samples) {
                const output<cf32> out(samples.size);
                without_gil([&] { self.apply(samples.data, samples.size, out.data); });
                return out;
            },
            "samples"_a);
    channel_class<noise_channel>(m, "NoiseChannel")
        .def(py::init<float, uint64_t>(), "noise_var"_a, "seed"_a)
        .def(channel_state<noise_channel>(0.0f, 0))
        .def("set_noise_var", &noise_channel::set_noise_var, "noise_var"_a);
    channel_class<static_channel>(m, "StaticChannel")
        .def(py::init(
                 [](input<cf32> taps) { return std::make_shared<static_channel>(taps.copy()); }),
             "taps"_a)
        .def(channel_state<static_channel>(std::vector<cf32>(1)))
        .def(
            "set_taps", [](static_channel& self, input<cf32> taps) { self.set_taps(taps.copy()); },
            "taps"_a);
    channel_class<volterra_channel>(m, "VolterraChannel")
        .def(py::init([](input<cf32> linear, volterra_terms cubic) {
                 return std::make_shared<volterra_channel>(linear.copy(), std::move(cubic));
             }),
             "linear"_a, "cubic"_a)
        .def(channel_state<volterra_channel>(std::vector<cf32>(1), volterra_terms()));
    channel_class<jakes_channel>(m, "JakesChannel")
        .def(py::init<std::vector<double>, double, bool, uint64_t>(), "powers"_a, "doppler"_a,
             "constant_power"_a, "seed"_a)
        .def(channel_state<jakes_channel>(std::vector<double>(1), 0.0, false, 0))
        .def("set_doppler", &jakes_channel::set_doppler, "doppler"_a)
        .def("pass_samples", &jakes_channel::pass, "count"_a)
        .def(
            "taps_along",
            [](const jakes_channel& self, int64_t first, size_t count) {
                const output<cf32> taps(self.size() * count);
                without_gil([&] { self.taps_along(first, count, taps.data); });
                return taps;
            },
            "first"_a, "count"_a)
        .def(
            "taps_at",
            [](const jakes_channel& self, double position) {
                const output<cf32> taps(self.size());
                self.taps_at(position, taps.data);
                return taps;
            },
            "position"_a);
}
