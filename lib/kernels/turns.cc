#include <gnuradio/turboeq/kernels/turns.h>

#include <atomic>
#include <chrono>
#include <thread>

#include <pthread.h>

namespace gr::turboeq::kernels::turns
{

static std::atomic<bool> taken{false};
/// Threads between wait() and begin(). They go first, or one that fell asleep would never catch up.
static std::atomic<int> queued{0};
// The queued threads do not exist in a forked child.
static const int fork_handler = pthread_atfork(nullptr, nullptr, [] { queued = 0; });

void wait()
{
    const auto take = [] { return !queued && !taken && !taken.exchange(true); };
    if (!take()) {
        using clock = std::chrono::steady_clock;
        const auto deadline = clock::now() + std::chrono::microseconds(150);
        while (!take() && clock::now() < deadline)
            std::this_thread::yield();
    }
    ++queued;
}

void begin()
{
    taken = true;
    --queued;
}

void end()
{
    taken = false;
}

} // namespace gr::turboeq::kernels::turns
