#pragma once

#include "gil.h"

#include <gnuradio/turboeq/kernels/types.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::turboeq::kernels;

/// An argument that is copied only if its type or layout is wrong.
template <class T>
struct input {
    const T* data = nullptr; // null for None
    size_t size = 0;
    py::object holder;

    std::vector<T> copy() const { return {data, data + size}; }
    /// The data, or null for None, after checking its size.
    const T* of_size(size_t expected, const char* name) const
    {
        if (data && size != expected)
            throw std::invalid_argument(std::string(name) + " has " + std::to_string(size) +
                                        " values, but " + std::to_string(expected) + " are needed");
        return data;
    }
    const T* required(const char* name) const
    {
        if (!data)
            throw std::invalid_argument(std::string(name) + " must not be None");
        return data;
    }
    const T* exactly(size_t expected, const char* name) const
    {
        required(name);
        return of_size(expected, name);
    }
};

template <class T>
using array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// A new 1-D array. pybind11's constructor takes several times longer, which shows on short frames.
template <class T>
struct output {
    explicit output(size_t count)
    {
        const Py_intptr_t shape = count;
        auto& numpy = py::detail::npy_api::get();
        object = py::reinterpret_steal<py::object>(
            numpy.PyArray_NewFromDescr_(numpy.PyArray_Type_, py::dtype::of<T>().release().ptr(), 1,
                                        &shape, nullptr, nullptr, 0, nullptr));
        if (!object)
            throw py::error_already_set();
        data = reinterpret_cast<T*>(py::detail::array_proxy(object.ptr())->data);
    }
    py::object object;
    T* data;
};

/// The numbers of a float32 or complex64 array, to be changed in place.
inline float* in_place(const py::object& values, size_t floats)
{
    require(array<float>::check_(values) || array<cf32>::check_(values),
            "need a float32 or complex64 array");
    auto whole = py::reinterpret_borrow<py::array>(values);
    require(size_t(whole.nbytes()) == floats * sizeof(float), "the arrays differ in size");
    return static_cast<float*>(whole.mutable_data());
}

template <class... T>
std::tuple<T...> values_of(const std::tuple<T&...>& members)
{
    return members;
}

namespace pybind11::detail
{
template <class T>
struct type_caster<input<T>> {
    PYBIND11_TYPE_CASTER(input<T>, const_name("Optional[numpy.typing.ArrayLike]"));

    bool load(handle source, bool)
    {
        if (source.is_none())
            return true;
        const auto values = ::array<T>::check_(source) ? reinterpret_borrow<::array<T>>(source)
                                                       : ::array<T>::ensure(source);
        if (!values)
            return false;
        value = {values.data(), size_t(values.size()), values};
        return true;
    }
};

template <class T>
struct type_caster<output<T>> {
    static constexpr auto name = const_name("numpy.ndarray");
    static handle cast(const output<T>& values, return_value_policy, handle)
    {
        return values.object.inc_ref();
    }
};
} // namespace pybind11::detail

/// Lets Python pickle and copy a kernel whose state() ties up all of its members. make() gives any
/// object of its type, for those members to be put into.
template <class T, class Make>
auto by_state(Make make)
{
    return py::pickle([](T& self) { return py::tuple(py::cast(values_of(self.state()))); },
                      [make](const py::tuple& saved) {
                          auto self = make();
                          self->state() = saved.cast<decltype(values_of(self->state()))>();
                          return self;
                      });
}
