#pragma once

#include <gnuradio/turboeq/blocks/frame_block.h>

#include <functional>

namespace gr::turboeq
{

/// The tag on the first item after lost frames. Its value is the number of items lost, so that
/// blocks downstream keep two streams, or a cycle of pilots, in step.
const pmt::pmt_t& lost_key();

/// Cuts one input stream into whole units and gaps. It knows nothing of the scheduler.
class framer
{
public:
    struct gap {
        uint64_t position; // units accepted before it
        size_t units;
        std::vector<char> bytes;
    };

    /// `key` is null for a plain stream. `on_drop` gets the reason for each loss. `takes_short`
    /// says whether a packet may end in a frame of so few items, which then counts as one unit.
    framer(port_format port, bool fixed, pmt::pmt_t key, std::function<void(std::string)> on_drop,
           std::function<bool(size_t)> takes_short);

    /// The stream starts anywhere in a packet: what comes before the first length tag is no gap.
    void join() { joining_ = true; }

    /// Tags are sorted, with offsets counted from the first of these items.
    void push(const char* items, size_t count, const std::vector<tag_t>& tags);
    /// Drops a partial last frame.
    void finish();

    /// Units that can be taken at once: those before the next gap, and a short frame only alone.
    size_t ready() const;
    /// The items of the next unit if it is a short frame, or else 0.
    size_t short_items() const
    {
        return !shorts_.empty() && shorts_.front().position == taken_ ? shorts_.front().items : 0;
    }
    bool at_gap() const { return !gaps.empty() && gaps.front().position == taken_; }
    bool empty() const { return complete_ == taken_ && gaps.empty(); }
    /// Whether to stop reading. The bound leaves room to wait for a slower second input.
    bool full() const
    {
        return complete_ - taken_ + gaps.size() > std::max<size_t>(64, (1 << 20) / port_.items);
    }

    const char* data() const { return bytes_.data() + head_; }
    uint64_t items_taken() const { return taken_ * port_.items; }
    /// Also discards the tags of these units.
    void take(size_t units);

    std::deque<gap> gaps;
    /// Offsets count accepted items only, and a short frame as a whole one.
    std::deque<tag_t> tags;

private:
    struct short_frame {
        uint64_t position; // units accepted before it
        size_t items;
    };

    size_t units_in(uint64_t lost_items) const;
    void begin_frame(const pmt::pmt_t& length);
    void accept(const char* items, size_t count);
    void skip(const char* items, size_t count);
    void abandon(const std::string& reason);
    size_t partial() const { return accepted_ - complete_ * port_.items; }

    port_format port_;
    bool fixed_;
    pmt::pmt_t key_;
    std::function<void(std::string)> on_drop_;
    std::function<bool(size_t)> takes_short_;
    std::deque<short_frame> shorts_;
    std::vector<char> bytes_;
    size_t head_ = 0, expected_ = 0;
    uint64_t accepted_ = 0, complete_ = 0, taken_ = 0, skipped_ = 0;
    bool skipping_ = false, joining_ = false, seen_short_ = false;
    /// Whether the items being skipped have no length tag, rather than a wrong one.
    bool untagged_ = false;
};

} // namespace gr::turboeq
