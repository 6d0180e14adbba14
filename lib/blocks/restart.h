#pragma once

#include <gnuradio/turboeq/blocks/frame_block.h>

#include <utility>

namespace gr::turboeq
{

/// For a block's start(), which GNU Radio also calls at unlock(). Empty at the first start.
/// A flowgraph's start() gives each block a new detail, and unlock() leaves it the `last` one.
inline std::optional<restart_cause> cause_of_start(const block& starting,
                                                   std::optional<std::weak_ptr<block_detail>>& last)
{
    const auto before = std::exchange(last, starting.detail());
    if (!before)
        return {};
    return before->lock() == starting.detail() ? restart_cause::unlock : restart_cause::start;
}

} // namespace gr::turboeq
