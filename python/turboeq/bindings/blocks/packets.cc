#include "worker.h"

#include <gnuradio/turboeq/blocks/packet_block.h>

#include <pybind11/complex.h>

using namespace gr::turboeq;

namespace
{

class python_packets : public packet_processor
{
public:
    explicit python_packets(py::object worker) : worker_(std::move(worker))
    {
        is_source = py::hasattr(worker_.attr("__class__"), "produce");
        message_inputs = worker_.attr("message_inputs").cast<std::vector<std::string>>();
        message_outputs = worker_.attr("message_outputs").cast<std::vector<std::string>>();
    }

    step handle(const std::string& port, pmt::pmt_t message) override
    {
        return call("handle", [&] { return py::make_tuple(port, message); });
    }
    step produce(bool drained) override
    {
        return call("produce", [&] { return py::make_tuple(drained); });
    }
    step consume(const gr_complex* samples, size_t count, const std::vector<gr::tag_t>& tags,
                 bool last) override
    {
        return call("consume", [&] {
            py::list found;
            for (const auto& tag : tags)
                found.append(py::make_tuple(tag.offset, tag.key, tag.value));
            return py::make_tuple(py::array_t<gr_complex>(count, samples), found, last);
        });
    }
    void restart(restart_cause cause) override
    {
        call(restart_method(cause), [] { return py::tuple(); });
    }

private:
    template <class Arguments>
    step call(const char* method, Arguments arguments)
    {
        step made;
        made.messages =
            worker_.call<named_values>(method, arguments, [&](const py::object& result) {
                if (result.is_none())
                    return;
                const auto samples =
                    result.attr("samples")
                        .cast<py::array_t<gr_complex, py::array::c_style | py::array::forcecast>>();
                made.samples.assign(samples.data(), samples.data() + samples.size());
                made.tags = result.attr("tags").cast<named_values>();
                made.wait = result.attr("wait").cast<double>();
                made.ended = result.attr("ended").cast<bool>();
            });
        return made;
    }

    const python_worker worker_;
};

} // namespace

void bind_packets(py::module& m)
{
    py::class_<packet_block, gr::block, gr::basic_block, packet_block::sptr>(m, "PacketBlock")
        .def(py::init([](const std::string& name, py::object worker) {
                 return packet_block::make(name,
                                           std::make_shared<python_packets>(std::move(worker)));
             }),
             "name"_a, "worker"_a)
        .def("error", &packet_block::error,
             "Why the block ended its flowgraph, or an empty string.");
}
