#pragma once

#include <pybind11/pybind11.h>

#include <atomic>
#include <chrono>

/// Releases the GIL while it lives.
///
/// A thread that finds the GIL taken sleeps, and waking takes longer than a short frame does. So if
/// another thread is between two kernels, this one spins briefly for its turn.
class interpreter_turn
{
public:
    interpreter_turn() : state_(PyEval_SaveThread()) { taken.store(false); }
    interpreter_turn(const interpreter_turn&) = delete;

    ~interpreter_turn() noexcept(false) // Python ends a daemon thread by unwinding it from here
    {
        if (taken.exchange(true)) {
            const auto end = clock::now() + std::chrono::microseconds(50);
            while ((taken.load() || taken.exchange(true)) && clock::now() < end) {
            }
        }
        PyEval_RestoreThread(state_);
        taken.store(true, std::memory_order_relaxed);
    }

private:
    using clock = std::chrono::steady_clock;
    /// Only a hint: the GIL itself is the lock.
    static inline std::atomic<bool> taken{false};
    PyThreadState* state_;
};

/// Runs a kernel while other Python threads go on, unless it is only a few thousand operations:
/// handing the interpreter over and back would then cost more than it frees.
template <class Work>
void without_gil(Work work, size_t operations = ~size_t())
{
    if (operations <= 2000)
        return work();
    const interpreter_turn turn;
    work();
}
