// Hermitian band matrices. Eigen has neither a banded factorization nor a selected inverse.
#pragma once

#include "targets.h"

#include <gnuradio/turboeq/kernels/types.h>

#include <vector>

namespace gr::turboeq::kernels
{

/// The lower band of a Hermitian matrix, by columns, with real and imaginary parts apart.
class band_matrix
{
public:
    /// The most doubles in a vector.
    static constexpr size_t lanes = 8;

    /// `band` is the number of diagonals below the main one. Also sets every entry to zero.
    void resize(size_t size, size_t band)
    {
        // Zeros follow each column, so that a vector may be loaded from any place in it.
        size_ = size, band_ = band, stride_ = round_up(band + 1, lanes) + lanes;
        data_ = memory_.get<double>(2 * stride_ * size);
        std::fill_n(data_, 2 * stride_ * size, 0.0);
    }
    size_t size() const { return size_; }
    size_t band() const { return band_; }

    /// Column j from its diagonal entry downwards.
    double* re(size_t j) const { return data_ + 2 * j * stride_; }
    double* im(size_t j) const { return re(j) + stride_; }
    /// Row j + below of column j.
    cf64 at(size_t j, size_t below) const { return {re(j)[below], im(j)[below]}; }
    void add(size_t j, size_t below, cf64 value)
    {
        re(j)[below] += value.real(), im(j)[below] += value.imag();
    }

private:
    scratch memory_;
    double* data_ = nullptr;
    size_t size_ = 0, band_ = 0, stride_ = 0;
};

/// Factors the matrix as L D L^H in place. Each column then holds D[j] L[:, j], but 1 / D[j] on the
/// diagonal. Returns false if the matrix is not positive definite.
bool factor(band_matrix& a);

/// Replaces x by the solution of A y = x, given A's factors.
void solve(const band_matrix& factors, cf64* x);

/// The main diagonal and the `kept` below it of A's inverse, by Takahashi's recursion. Row j + d of
/// column j goes to out[j * (kept + 1) + d]. `kept` is at most the band.
void invert_band(const band_matrix& factors, size_t kept, cf64* out);

/// ln det A, given its factors.
double log_determinant(const band_matrix& factors);

} // namespace gr::turboeq::kernels
