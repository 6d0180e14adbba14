#pragma once

#include <gnuradio/block.h>

#include <atomic>
#include <deque>

namespace gr::turboeq
{

/// One stream port. A unit is the least that a block works on: `items` items on this port.
struct port_format {
    size_t item_size, items;
};

struct frame_format {
    std::vector<port_format> inputs, outputs;
    /// Whether a tagged frame is exactly one unit, rather than any number of them.
    bool fixed = true;
    /// Further ports are optional.
    size_t required_inputs = 1, required_outputs = 1;
    std::vector<std::string> message_outputs = {};
};

class frame_output
{
public:
    /// Room for this many more units on a port, valid until the next call.
    virtual void* append(size_t port, size_t units) = 0;
    virtual void publish(const std::string& port, pmt::pmt_t message) = 0;

protected:
    ~frame_output() = default;
};

/// What a block does, apart from scheduling and tags. Each unit that goes in must come out as one
/// unit, in order, though perhaps in a later call.
class frame_processor
{
public:
    virtual ~frame_processor() = default;

    virtual void process(const std::vector<const void*>& inputs, size_t units,
                         frame_output& out) = 0;
    /// `units` are lost here. If any of their items came on the first input, these are they.
    virtual void skip(const void*, size_t /*items*/, size_t /*units*/, frame_output&) {}
    /// The stream has ended.
    virtual void flush(frame_output&) {}

    frame_format format;
};

class framer;

/// The base of every stream block here: cuts plain or tagged streams into frames for a processor.
/// It buffers frames itself, so their size is not tied to the scheduler's buffers.
class frame_block : public gr::block, private frame_output
{
public:
    using sptr = std::shared_ptr<frame_block>;

    /// The longest tagged frame, in items.
    static constexpr size_t max_frame = 1 << 24;

    /// An empty `length_tag_key` means a plain stream.
    static sptr make(const std::string& name, std::shared_ptr<frame_processor> processor,
                     const std::string& length_tag_key);

    frame_block(const std::string& name, std::shared_ptr<frame_processor> processor,
                const std::string& length_tag_key);
    ~frame_block() override;

    /// How many frames were lost to a missing or wrong length tag, or cut short by the stream's
    /// end.
    uint64_t dropped_frames() const { return dropped_; }
    /// Why the block ended its flowgraph, or an empty string.
    std::string error() const;

    bool start() override;
    void forecast(int outputs, gr_vector_int& required) override;
    int general_work(int outputs, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override;

private:
    struct outlet {
        std::vector<char> bytes;
        size_t sent = 0;
        uint64_t items_sent = 0;
        std::deque<tag_t> tags;
        int64_t lost = 0;
    };

    void* append(size_t port, size_t units) override;
    void publish(const std::string& port, pmt::pmt_t message) override;

    bool exhausted(size_t input);
    bool output_waiting() const;
    void run_processor();
    void pass_tags(size_t units);
    void send(int room, gr_vector_void_star& out);

    const std::shared_ptr<frame_processor> processor_;
    const pmt::pmt_t key_;
    std::vector<framer> framers_;
    std::vector<outlet> outlets_;
    uint64_t units_done_ = 0;
    bool ended_ = false;
    std::atomic<uint64_t> dropped_ = 0;
    mutable std::mutex error_mutex_;
    std::string error_;
};

} // namespace gr::turboeq
