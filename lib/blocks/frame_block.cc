#include "framer.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <cstring>

namespace gr::turboeq
{
namespace
{

io_signature::sptr signature(const std::vector<port_format>& ports, size_t required)
{
    std::vector<int> sizes;
    for (const auto& port : ports) {
        if (port.items == 0 || port.items > frame_block::max_frame)
            throw std::invalid_argument("a frame has 1 to 16,777,216 items, not " +
                                        std::to_string(port.items));
        sizes.push_back(port.item_size);
    }
    return io_signature::makev(required, ports.size(), sizes);
}

} // namespace

frame_block::sptr frame_block::make(const std::string& name,
                                    std::shared_ptr<frame_processor> processor,
                                    const std::string& length_tag_key)
{
    return gnuradio::make_block_sptr<frame_block>(name, std::move(processor), length_tag_key);
}

frame_block::frame_block(const std::string& name, std::shared_ptr<frame_processor> processor,
                         const std::string& length_tag_key)
    : gr::block(name, signature(processor->format.inputs, processor->format.required_inputs),
                signature(processor->format.outputs, processor->format.required_outputs)),
      processor_(std::move(processor)),
      key_(length_tag_key.empty() ? pmt::pmt_t() : pmt::intern(length_tag_key)),
      outlets_(processor_->format.outputs.size())
{
    const frame_format& format = processor_->format;
    set_tag_propagation_policy(TPP_DONT);
    for (const auto& port : format.message_outputs)
        message_port_register_out(pmt::intern(port));
}

frame_block::~frame_block() = default;

std::string frame_block::error() const
{
    const std::lock_guard lock(error_mutex_);
    return error_;
}

bool frame_block::start()
{
    const auto on_drop = [this](const std::string& reason) {
        const uint64_t count = ++dropped_;
        if (count <= 10 || (count & (count - 1)) == 0)
            d_logger->warn("dropped a frame ({} so far): {}", count, reason);
    };
    // After lock() and unlock() the stream goes on, so what is buffered stays.
    if (framers_.size() != size_t(detail()->ninputs())) {
        framers_.clear();
        for (int i = 0; i < detail()->ninputs(); ++i)
            framers_.emplace_back(processor_->format.inputs[i], processor_->format.fixed, key_,
                                  on_drop);
    }
    ended_ = false;
    return true;
}

void* frame_block::append(size_t port, size_t units)
{
    const port_format format = processor_->format.outputs[port];
    auto& bytes = outlets_[port].bytes;
    const size_t size = bytes.size();
    bytes.resize(size + units * format.items * format.item_size);
    return bytes.data() + size;
}

void frame_block::publish(const std::string& port, pmt::pmt_t message)
{
    message_port_pub(pmt::intern(port), std::move(message));
}

bool frame_block::exhausted(size_t input)
{
    const auto reader = detail()->input(input);
    const gr::thread::scoped_lock lock(*reader->mutex());
    return reader->done() && reader->items_available() == 0;
}

bool frame_block::output_waiting() const
{
    return std::any_of(outlets_.begin(), outlets_.end(), [](auto& o) { return !o.bytes.empty(); });
}

// The scheduler can only wait for all inputs at once, and ends a block whose inputs are done
// without calling it again. So ask for nothing whenever there is anything to do.
void frame_block::forecast(int, gr_vector_int& required)
{
    std::fill(required.begin(), required.end(), 0);
    if (output_waiting() || ended_)
        return;
    for (size_t i = 0; i < framers_.size(); ++i) {
        const auto reader = detail()->input(i);
        const gr::thread::scoped_lock lock(*reader->mutex());
        if (reader->items_available() > 0 ? !framers_[i].full()
                                          : reader->done() && framers_[i].empty())
            return;
    }
    for (size_t i = 0; i < framers_.size(); ++i)
        required[i] = framers_[i].empty();
}

int frame_block::general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                              gr_vector_void_star& out)
{
    if (ended_ && !output_waiting())
        return WORK_DONE;
    try {
        if (!output_waiting()) {
            std::vector<tag_t> tags;
            for (size_t i = 0; i < framers_.size(); ++i) {
                if (framers_[i].full())
                    continue;
                get_tags_in_window(tags, i, 0, available[i]);
                std::stable_sort(tags.begin(), tags.end(),
                                 [](auto& a, auto& b) { return a.offset < b.offset; });
                const uint64_t first = nitems_read(i);
                for (auto& tag : tags)
                    tag.offset -= first;
                framers_[i].push(static_cast<const char*>(in[i]), available[i], tags);
                consume(i, available[i]);
                if (exhausted(i))
                    framers_[i].finish();
            }
            run_processor();
            for (size_t i = 0; i < framers_.size(); ++i)
                ended_ |= framers_[i].empty() && exhausted(i);
            if (ended_) {
                for (size_t i = 0; i < framers_.size(); ++i)
                    if (exhausted(i))
                        framers_[i].finish();
                run_processor();
                processor_->flush(*this);
            }
        }
    } catch (const std::exception& e) {
        d_logger->error("stopping: {}", e.what());
        const std::lock_guard lock(error_mutex_);
        error_ = e.what();
        return WORK_DONE;
    }
    send(room, out);
    return WORK_CALLED_PRODUCE;
}

void frame_block::run_processor()
{
    const size_t item_size = processor_->format.inputs[0].item_size;
    const size_t unit_items = processor_->format.inputs[0].items;
    framer& first = framers_[0];
    std::vector<const void*> inputs;
    while (std::none_of(framers_.begin(), framers_.end(), [](auto& f) { return f.empty(); })) {
        size_t units = ~size_t();
        bool lost = false;
        for (const framer& f : framers_) {
            units = std::min(units, f.at_gap() ? f.gaps.front().units : f.ready());
            lost |= f.at_gap();
        }
        if (!lost) {
            inputs.clear();
            for (const framer& f : framers_)
                inputs.push_back(f.data());
            pass_tags(units);
            processor_->process(inputs, units, *this);
        } else {
            // What one input lost, the others give up too.
            const auto bytes =
                first.at_gap() ? std::move(first.gaps.front().bytes) : std::vector<char>();
            if (first.at_gap())
                processor_->skip(bytes.data(), bytes.size() / item_size, units, *this);
            else
                processor_->skip(first.data(), units * unit_items, units, *this);
            for (size_t port = 0; port < outlets_.size(); ++port)
                outlets_[port].lost += units * processor_->format.outputs[port].items;
        }
        for (framer& f : framers_) {
            if (!f.at_gap())
                f.take(units);
            else if ((f.gaps.front().units -= units) == 0)
                f.gaps.pop_front();
        }
    }
}

void frame_block::pass_tags(size_t units)
{
    const framer& in = framers_[0];
    const uint64_t in_items = processor_->format.inputs[0].items;
    for (size_t port = 0; port < outlets_.size(); ++port) {
        outlet& out = outlets_[port];
        const uint64_t out_items = processor_->format.outputs[port].items;
        if (out.lost && key_) {
            out.tags.emplace_back();
            out.tags.back().offset = units_done_ * out_items;
            out.tags.back().key = lost_key();
            out.tags.back().value = pmt::from_long(out.lost);
        }
        out.lost = 0;
        for (const tag_t& tag : in.tags) {
            const uint64_t offset = tag.offset - in.items_taken();
            if (offset >= units * in_items)
                break;
            out.tags.push_back(tag);
            out.tags.back().offset = units_done_ * out_items + offset * out_items / in_items;
            if (tag.key == key_) {
                const long length = pmt::is_integer(tag.value) ? pmt::to_long(tag.value)
                                                               : pmt::to_uint64(tag.value);
                out.tags.back().value = pmt::from_long(length / in_items * out_items);
            }
        }
    }
    units_done_ += units;
}

void frame_block::send(int room, gr_vector_void_star& buffers)
{
    for (size_t port = 0; port < outlets_.size(); ++port) {
        outlet& out = outlets_[port];
        const bool connected = port < buffers.size();
        const size_t size = processor_->format.outputs[port].item_size;
        const size_t waiting = (out.bytes.size() - out.sent) / size;
        const size_t count = connected ? std::min<size_t>(waiting, room) : waiting;
        for (; !out.tags.empty() && out.tags.front().offset < out.items_sent + count;
             out.tags.pop_front()) {
            if (connected) {
                out.tags.front().offset += nitems_written(port) - out.items_sent;
                add_item_tag(port, out.tags.front());
            }
        }
        if (connected && count) {
            std::memcpy(buffers[port], out.bytes.data() + out.sent, count * size);
            produce(port, count);
        }
        out.items_sent += count;
        out.sent += count * size;
        if (count == waiting) {
            out.bytes.clear();
            out.sent = 0;
        }
    }
}

} // namespace gr::turboeq
