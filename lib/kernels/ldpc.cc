#include "ldpc_schedule.h"

#include <numeric>

namespace gr::turboeq::kernels
{
namespace
{

std::vector<ldpc_code::schedule::run> runs_of(const int32_t* variables, size_t count)
{
    std::vector<ldpc_code::schedule::run> runs;
    for (size_t i = 0; i < count; ++i) {
        if (i == 0 || variables[i] != variables[i - 1] + 1)
            runs.push_back({int32_t(i), variables[i], 0});
        ++runs.back().length;
    }
    return runs;
}

} // namespace

ldpc_code::ldpc_code(const parity_checks& checks, const size_t* k, const std::vector<int32_t>* sent,
                     ldpc_options options)
    : encoder_(checks), schedule_(std::make_unique<schedule>())
{
    const size_t z = checks.z;
    const auto& free = encoder_.free_variables();
    std::vector<int32_t> all(checks.columns * z);
    std::iota(all.begin(), all.end(), 0);
    if (!sent)
        sent = &all;
    k_ = k ? *k : free.size();
    n_ = sent->size();
    require(k_ > 0 && k_ <= free.size(), "the matrix leaves no room for the information bits");
    require(options.iterations > 0, "a decoder needs at least one iteration");

    schedule& plan = *schedule_;
    plan = {options,
            z,
            checks.columns,
            k_,
            n_,
            {},
            {},
            std::vector<int32_t>(checks.columns),
            runs_of(sent->data(), n_),
            runs_of(free.data(), k_),
            {}};
    std::vector<size_t> zeros(checks.columns), degree(checks.columns), heard(checks.columns);
    for (auto v = free.begin() + k_; v != free.end(); ++v)
        ++zeros[*v / z];
    std::copy_if(free.begin() + k_, free.end(), std::back_inserter(plan.zeros),
                 [&](int32_t v) { return zeros[v / z] < z; });
    for (int32_t v : *sent) {
        require(size_t(v) < all.size(), "a sent bit lies outside the parity-check matrix");
        ++heard[v / z];
    }
    for (const auto& row : checks.rows)
        for (const auto& e : row)
            ++degree[e.column];

    // Left out: columns known to be zero, and rows whose own parity bits were never sent.
    for (const auto& row : checks.rows) {
        const auto mute = [&](auto e) { return degree[e.column] == 1 && !heard[e.column]; };
        if (row.empty() || std::any_of(row.begin(), row.end(), mute))
            continue;
        require(row.size() <= schedule::max_degree, "a check has more than 256 bits");
        for (const auto& e : row) {
            if (zeros[e.column] < z) {
                plan.edges.push_back({e.column, e.shift, 0, 0});
                plan.rest[e.column] = e.shift;
            }
        }
        plan.row_ends.push_back(plan.edges.size());
    }
    plan.column_degree += *std::max_element(degree.begin(), degree.end());
    auto rotation = plan.rest;
    for (auto& e : plan.edges) {
        const int32_t shift = e.shift;
        e.step = (shift - rotation[e.column] + z) % z;
        e.settle = (shift - plan.rest[e.column] + z) % z;
        rotation[e.column] = shift;
    }
}

ldpc_code::~ldpc_code() = default;

size_t ldpc_code::state_size() const
{
    const size_t z = schedule_->z;
    return schedule_->edges.size() * (z > 1 ? round_up(z, 32) : 1) + schedule_->columns * z;
}

void ldpc_code::encode(const uint8_t* bits, uint8_t* word, int&) const
{
    std::vector<uint8_t> variables(schedule_->columns * schedule_->z);
    for (const auto& run : schedule_->information)
        std::transform(bits + run.bit, bits + run.bit + run.length, &variables[run.variable],
                       [](uint8_t bit) { return bit & 1; });
    encoder_.complete(variables.data());
    for (const auto& run : schedule_->sent)
        std::copy_n(&variables[run.variable], run.length, word + run.bit);
}

void ldpc_code::decode(const decoding& job) const
{
    require(job.context == 0, "only a continuous code takes context");
    decode_layered(*schedule_, job);
}

} // namespace gr::turboeq::kernels
