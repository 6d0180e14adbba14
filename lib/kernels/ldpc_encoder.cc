#include <gnuradio/turboeq/kernels/ldpc.h>

#include <map>
#include <numeric>

namespace gr::turboeq::kernels
{

ldpc_encoder::ldpc_encoder(const parity_checks& checks) : z_(checks.z)
{
    require(z_ > 0 && !checks.rows.empty(), "the parity-check matrix is empty");
    for (const auto& row : checks.rows)
        for (const auto& e : row)
            require(size_t(e.column) < checks.columns && size_t(e.shift) < z_,
                    "an entry lies outside the parity-check matrix");
    if (z_ > 1)
        plan_circulants(checks);
    else
        reduce_dense(checks);
}

void ldpc_encoder::plan_circulants(const parity_checks& checks)
{
    require(checks.columns > checks.rows.size(), "the matrix has no information columns");
    const int32_t first_parity = checks.columns - checks.rows.size();
    free_.resize(first_parity * z_);
    std::iota(free_.begin(), free_.end(), 0);
    std::vector<int> degree(checks.columns);
    for (const auto& row : checks.rows)
        for (const auto& e : row)
            ++degree[e.column];

    // In the sum of the core rows, which have no parity column to themselves, equal entries cancel.
    std::map<std::pair<int32_t, int32_t>, bool> odd;
    for (const auto& row : checks.rows) {
        const auto own = [&](auto e) { return e.column >= first_parity && degree[e.column] == 1; };
        if (std::none_of(row.begin(), row.end(), own))
            for (const auto& e : row)
                odd[{e.column, e.shift}] ^= true;
    }
    std::vector<std::vector<parity_checks::entry>> rows(1);
    for (const auto& [entry, is_odd] : odd)
        if (is_odd)
            rows[0].push_back({entry.first, entry.second});
    rows.insert(rows.end(), checks.rows.begin(), checks.rows.end());

    std::vector<bool> known(checks.columns);
    std::fill_n(known.begin(), first_parity, true);
    for (size_t solved = ~size_t(); solved != plan_.size();) {
        solved = plan_.size();
        for (auto row : rows) {
            const auto open =
                std::partition(row.begin(), row.end(), [&](auto e) { return known[e.column]; });
            if (row.end() - open == 1) {
                known[open->column] = true;
                plan_.push_back(row);
            }
        }
    }
    require(plan_.size() == checks.rows.size(),
            "the parity columns of a lifted matrix must be dual-diagonal, as in 5G and Wi-Fi");
}

void ldpc_encoder::reduce_dense(const parity_checks& checks)
{
    const size_t rows = checks.rows.size();
    words_ = (checks.columns + 63) / 64;
    require(rows * words_ <= size_t(1) << 26,
            "the matrix is too large: rows x columns is over 2^32");
    echelon_.resize(rows * words_);
    // Each row is reduced until its last one is in a column of its own. Working from the right
    // leaves the information first, and costs nothing for a staircase.
    std::vector<int32_t>& row_of = pivots_;
    row_of.assign(checks.columns, -1);
    for (size_t r = 0; r < rows; ++r) {
        uint64_t* row = &echelon_[r * words_];
        for (const auto& e : checks.rows[r])
            row[e.column / 64] ^= uint64_t(1) << e.column % 64;
        for (size_t w = words_; w > 0;) {
            if (!row[w - 1]) {
                --w;
                continue;
            }
            const size_t last = 64 * w - 1 - __builtin_clzll(row[w - 1]);
            if (row_of[last] < 0) {
                row_of[last] = r;
                break;
            }
            const uint64_t* other = &echelon_[row_of[last] * words_];
            for (size_t i = 0; i < w; ++i)
                row[i] ^= other[i];
        }
    }
    for (size_t c = 0; c < checks.columns; ++c)
        if (row_of[c] < 0)
            free_.push_back(c);
}

void ldpc_encoder::complete(uint8_t* word) const
{
    std::vector<uint8_t> sums(z_);
    uint8_t* const sum = sums.data();
    const size_t z = z_;
    for (const auto& row : plan_) {
        std::fill_n(sum, z, 0);
        for (auto e = row.begin(); e != row.end() - 1; ++e) {
            const uint8_t* block = word + e->column * z;
            const size_t shift = e->shift;
            for (size_t i = 0; i < z - shift; ++i)
                sum[i] ^= block[i + shift];
            for (size_t i = 0; i < shift; ++i)
                sum[z - shift + i] ^= block[i];
        }
        std::rotate_copy(sum, sum + z - row.back().shift, sum + z, word + row.back().column * z);
    }
    std::vector<uint64_t> packed(words_);
    for (size_t c = 0; c < pivots_.size(); ++c) {
        if (pivots_[c] >= 0) {
            uint64_t parity = 0;
            for (size_t w = 0; w <= c / 64; ++w)
                parity ^= packed[w] & echelon_[pivots_[c] * words_ + w];
            word[c] = __builtin_parityll(parity);
        }
        packed[c / 64] |= uint64_t(word[c]) << c % 64;
    }
}

} // namespace gr::turboeq::kernels
