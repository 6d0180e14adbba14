#include "framer.h"

namespace gr::turboeq
{

const pmt::pmt_t& lost_key()
{
    static const pmt::pmt_t key = pmt::intern("turboeq_lost");
    return key;
}

framer::framer(port_format port, bool fixed, pmt::pmt_t key,
               std::function<void(std::string)> on_drop, std::function<bool(size_t)> takes_short)
    : port_(port), fixed_(fixed), key_(std::move(key)), on_drop_(std::move(on_drop)),
      takes_short_(std::move(takes_short))
{
}

size_t framer::ready() const
{
    const size_t before_gap = (gaps.empty() ? complete_ : gaps.front().position) - taken_;
    if (shorts_.empty())
        return before_gap;
    return std::min<size_t>(before_gap, short_items() ? 1 : shorts_.front().position - taken_);
}

// Where all frames are whole, a few items more or less are no frame. Elsewhere they are a short
// one.
size_t framer::units_in(uint64_t lost_items) const
{
    return (lost_items + (seen_short_ ? port_.items - 1 : port_.items / 2)) / port_.items;
}

void framer::push(const char* items, size_t count, const std::vector<tag_t>& found)
{
    if (head_ > bytes_.size() / 2) {
        bytes_.erase(bytes_.begin(), bytes_.begin() + head_);
        head_ = 0;
    }
    auto tag = found.begin();
    for (size_t at = 0; at < count;) {
        const auto here = tag;
        while (tag != found.end() && tag->offset == at)
            ++tag;
        const auto length = std::find_if(here, tag, [&](const tag_t& t) { return t.key == key_; });
        if (length != tag)
            begin_frame(length->value);
        for (auto t = here; t != tag; ++t) {
            if (t->key == lost_key()) {
                const size_t lost =
                    pmt::is_integer(t->value) ? std::max(pmt::to_long(t->value), 0L) : 0;
                if (key_ && partial() == 0)
                    gaps.push_back({complete_, units_in(lost), {}});
            } else if (!key_ || (expected_ && (t == length || t->key != key_))) {
                tags.push_back(*t);
                tags.back().offset = accepted_;
            }
        }
        const size_t run = (tag == found.end() ? count : tag->offset) - at;
        const size_t wanted = key_ ? std::min(run, expected_) : run;
        accept(items + at * port_.item_size, wanted);
        if (wanted < run && !joining_) {
            if (!skipping_) {
                abandon("no length tag '" + pmt::symbol_to_string(key_) +
                        "' where a frame should start");
                untagged_ = true;
            }
            skip(items + (at + wanted) * port_.item_size, run - wanted);
        }
        at += run;
    }
}

void framer::begin_frame(const pmt::pmt_t& value)
{
    if (expected_)
        abandon("the next length tag came " + std::to_string(expected_) + " items early");
    skipping_ = joining_ = untagged_ = false;
    skipped_ = 0;
    const int64_t length = pmt::is_integer(value)  ? pmt::to_long(value)
                           : pmt::is_uint64(value) ? int64_t(pmt::to_uint64(value))
                                                   : 0;
    const auto refuse = [&](const char* rule, size_t number) {
        abandon("a length tag says " + pmt::write_string(value) + ", but " + rule +
                std::to_string(number) + " items");
    };
    if (length > int64_t(frame_block::max_frame))
        refuse("a packet has at most ", frame_block::max_frame);
    else if (length <= 0 || (length % port_.items && !takes_short_(length % port_.items)))
        refuse(fixed_ ? "a frame has " : "a frame has a positive multiple of ", port_.items);
    else
        expected_ = length;
}

void framer::accept(const char* items, size_t count)
{
    bytes_.insert(bytes_.end(), items, items + count * port_.item_size);
    accepted_ += count;
    if (key_)
        expected_ -= count;
    if (expected_)
        return;
    if (const size_t rest = key_ ? accepted_ % port_.items : 0) {
        shorts_.push_back({accepted_ / port_.items, rest});
        accepted_ += port_.items - rest;
        seen_short_ = true;
    }
    complete_ = accepted_ / port_.items;
}

void framer::skip(const char* items, size_t count)
{
    const size_t before = units_in(skipped_), after = units_in(skipped_ += count);
    gaps.push_back({complete_, after - before, {items, items + count * port_.item_size}});
    // A wrong tag is one bad packet, however long. Without tags, only frames can be counted.
    for (size_t unit = std::max<size_t>(before, 1); fixed_ && untagged_ && unit < after; ++unit)
        on_drop_("still no valid length tag");
}

void framer::abandon(const std::string& reason)
{
    on_drop_(reason);
    const size_t count = partial(), kept = bytes_.size() - count * port_.item_size;
    if (count)
        skip(bytes_.data() + kept, count);
    bytes_.resize(kept);
    accepted_ -= count;
    while (!tags.empty() && tags.back().offset >= accepted_)
        tags.pop_back();
    expected_ = 0;
    skipping_ = true;
}

void framer::finish()
{
    if (partial())
        abandon("the stream ended " + std::to_string(partial()) + " items into a frame");
}

void framer::take(size_t units)
{
    const size_t rest = units ? short_items() : 0;
    if (rest)
        shorts_.pop_front();
    taken_ += units;
    head_ += (rest ? rest : units * port_.items) * port_.item_size;
    while (!tags.empty() && tags.front().offset < items_taken())
        tags.pop_front();
}

} // namespace gr::turboeq
