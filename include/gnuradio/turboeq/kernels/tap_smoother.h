// Estimating taps that move, over a whole block at once.
#pragma once

#include <gnuradio/turboeq/kernels/types.h>

#include <memory>
#include <vector>

namespace gr::turboeq::kernels
{

/// Samples, and the symbols that are believed to have caused them. Time runs fastest.
struct training_block {
    size_t branches, length, count;
    /// branches x count finite samples, and the inverse of each one's disturbance.
    const cf32* samples;
    const float* weight;
    /// count + length - 1 symbols, the first length - 1 of them from before the samples.
    const cf32* symbols;
};

/// Writes the response as a sum of fixed shapes in delay, each times a gain that is a cubic spline
/// in time, and finds the most probable splines. The work is linear in the number of samples.
class tap_smoother
{
public:
    /// The knots that one sample depends on.
    static constexpr size_t order = 4;

    /// `shapes` are rank x branches x length, orthogonal, and scaled so that each gain has power 1.
    tap_smoother(const training_block& block, const cf32* shapes, size_t rank);

    static size_t knots(size_t count, size_t spacing) { return (count - 1) / spacing + order; }

    /// Fits splines with a knot every `spacing` symbols. `prior` is knots() x order: the inverse
    /// covariance of one gain's knots, by column from the diagonal down.
    ///
    /// Returns the log-likelihood of the samples, without the term rank ln det prior and without
    /// those that depend on samples and weights alone. It is -infinity if there is no fit.
    double fit(size_t spacing, const double* prior);

    /// The last fit's taps, as branches x length x count, and at each symbol their expected squared
    /// error summed over all of them. Returns how many free parameters the fit was worth.
    double result(cf32* taps, float* error) const;

    const size_t branches, length, count, rank;

private:
    std::vector<cf32> shapes_;
    /// Planes of `stride_` floats: for each branch its weights, and then the real and the imaginary
    /// part of each shape's output and of the samples.
    std::vector<float> planes_;
    size_t stride_, spacing_ = 0;
    std::vector<double> prior_;
    std::vector<cf64> knots_;
    struct factors;
    std::shared_ptr<factors> factors_;
};

/// For each run of `span` symbols, each branch and each delay: the weighted correlation of the
/// samples with the symbols, and the weighted energy of those symbols. Their ratio estimates a tap.
/// Both outputs are ceil(count / span) x branches x length.
void correlate_spans(const training_block& block, size_t span, cf32* correlation, float* energy);

} // namespace gr::turboeq::kernels
