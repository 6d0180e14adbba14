#pragma once

#include <gnuradio/turboeq/kernels/code.h>

#include <memory>
#include <vector>

namespace gr::turboeq::kernels
{

/// A parity-check matrix of z x z circulants. Check i of a row takes, from each of the row's
/// entries, variable column * z + (i + shift) mod z. With z = 1 it is any matrix.
struct parity_checks {
    struct entry {
        int32_t column, shift;
    };
    size_t z, columns;
    std::vector<std::vector<entry>> rows;
};

/// Fills in the parity bits of a word.
class ldpc_encoder
{
public:
    /// With z = 1, any matrix. Otherwise the last columns, one per row, must be solvable one after
    /// another once the first has come from the sum of the core rows, as in 5G and Wi-Fi.
    explicit ldpc_encoder(const parity_checks& checks);

    /// The variables that are free to choose, ascending.
    const std::vector<int32_t>& free_variables() const { return free_; }
    void complete(uint8_t* word) const;

private:
    void plan_circulants(const parity_checks& checks);
    void reduce_dense(const parity_checks& checks);

    size_t z_, words_ = 0;
    std::vector<int32_t> free_, pivots_;
    std::vector<std::vector<parity_checks::entry>> plan_; // each solves for its last entry
    std::vector<uint64_t> echelon_;
};

struct ldpc_options {
    bool min_sum = false;
    int iterations = 20;
    bool early_stop = true;
};

/// An LDPC code with a layered decoder: sum-product in floats, or corrected min-sum in 16 bits.
/// Inputs saturate at 100.
class ldpc_code : public code
{
public:
    /// The first k free variables carry the information and the others are zero. `sent` lists the
    /// variable behind each coded bit. Null stands for all free variables, and all variables.
    ldpc_code(const parity_checks& checks, const size_t* k, const std::vector<int32_t>* sent,
              ldpc_options options);
    ~ldpc_code() override;

    size_t state_size() const override;
    void encode(const uint8_t* bits, uint8_t* word, int& state) const override;
    void decode(const decoding& job) const override;

    struct schedule;

private:
    ldpc_encoder encoder_;
    std::unique_ptr<schedule> schedule_;
};

} // namespace gr::turboeq::kernels
