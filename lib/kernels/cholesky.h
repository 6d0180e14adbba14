// The one factorisation that the per-frame updates need. At their sizes, 11 to 60 rows, Eigen
// 3.4's LLT, which cannot choose an instruction set at run time, measured 5 to 11 times slower.
#pragma once

#include "targets.h"

#include <gnuradio/turboeq/kernels/types.h>

namespace gr::turboeq::kernels
{

/// A complex matrix by columns, with real and imaginary parts apart and columns padded to vectors.
class split_matrix
{
public:
    /// Also sets every entry to zero.
    void resize(size_t rows, size_t columns)
    {
        rows_ = rows, columns_ = columns, stride_ = round_up(rows, 8);
        data_ = memory_.get<double>(2 * stride_ * columns);
        std::fill_n(data_, 2 * stride_ * columns, 0.0);
    }
    size_t rows() const { return rows_; }
    size_t columns() const { return columns_; }
    double* re(size_t column) const { return data_ + 2 * column * stride_; }
    double* im(size_t column) const { return re(column) + stride_; }
    cf64 operator()(size_t i, size_t j) const { return {re(j)[i], im(j)[i]}; }
    void set(size_t i, size_t j, cf64 value) { re(j)[i] = value.real(), im(j)[i] = value.imag(); }

private:
    scratch memory_;
    double* data_ = nullptr;
    size_t rows_ = 0, columns_ = 0, stride_ = 0;
};

/// Takes the lower triangle of a Hermitian matrix, which may have further rows below it. Turns the
/// first `count` columns into those of its Cholesky factor, and the rest into the Schur complement.
/// Entries above the diagonal are spoiled. Returns false if it is not positive definite.
bool eliminate(split_matrix& a, size_t count);

} // namespace gr::turboeq::kernels
