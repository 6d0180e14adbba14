#pragma once

/// Hints that let threads pass Python's GIL to each other without sleeping, since waking takes
/// longer than a short frame does. They live here so that both extension modules share them.
namespace gr::turboeq::kernels::turns
{

/// Call before taking the lock. Spins briefly while another thread has it or sleeps for it.
void wait();
/// Call after taking the lock.
void begin();
/// Call after releasing the lock.
void end();

} // namespace gr::turboeq::kernels::turns
