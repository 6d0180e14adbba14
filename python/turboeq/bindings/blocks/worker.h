#pragma once

#include "gil.h"

#include <gnuradio/turboeq/blocks/frame_block.h>

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace pybind11::literals;

/// The name of the worker's method for each cause.
inline const char* restart_method(gr::turboeq::restart_cause cause)
{
    return cause == gr::turboeq::restart_cause::start ? "restart" : "resume";
}

/// A Python object that does a block's work (see blocks/base.py). The block holds it, so it lives
/// as long as the flowgraph needs it.
class python_worker
{
public:
    explicit python_worker(py::object object) : object_(std::move(object)) {}
    python_worker(const python_worker&) = delete;

    ~python_worker()
    {
        if (!Py_IsInitialized()) {
            object_.release();
            return;
        }
        const py::gil_scoped_acquire gil;
        object_ = py::object();
    }

    py::object attr(const char* name) const { return object_.attr(name); }

    /// Calls a method with the tuple that arguments() makes, and hands its result to use(). Both
    /// run with the GIL. Returns the messages that it published.
    template <class Messages, class Arguments, class Use>
    Messages call(const char* method, Arguments arguments, Use use) const
    {
        Messages messages;
        with_gil([&] {
            try {
                const py::tuple result = object_.attr("run")(method, *arguments());
                use(py::object(result[0]));
                messages = result[1].cast<Messages>();
            } catch (const py::error_already_set& e) {
                throw std::runtime_error(e.what());
            }
        });
        return messages;
    }

private:
    py::object object_;
};
