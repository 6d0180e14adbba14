#pragma once

#include <gnuradio/turboeq/kernels/turns.h>

#include <pybind11/pybind11.h>

/// Runs a kernel while other Python threads go on, unless it is under a thousand operations:
/// handing the interpreter over and back would then cost more than it frees.
template <class Work>
void without_gil(Work work, size_t operations = ~size_t())
{
    namespace turns = gr::turboeq::kernels::turns;
    if (operations <= 1000)
        return work();
    {
        const pybind11::gil_scoped_release release;
        turns::end();
        work();
        turns::wait();
    }
    turns::begin();
}

/// Runs Python code from a thread that does not hold the GIL.
template <class Work>
void with_gil(Work work)
{
    namespace turns = gr::turboeq::kernels::turns;
    turns::wait();
    {
        const pybind11::gil_scoped_acquire gil;
        turns::begin();
        work();
    }
    turns::end();
}
