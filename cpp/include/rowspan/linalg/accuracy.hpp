// The accuracy that is asked of the leading eigenvalues of XᵀX, and each one's rounding floor.
#pragma once

#include "rowspan/linalg/parallel_products.hpp"

namespace rowspan::detail {

// The smallest relative tolerance on a value: long sums are not much more accurate, even in double.
inline constexpr double kMinRtol = 1e-9;

struct Accuracy {
  Index rank = 0;
  double rtol = 0;         // for each squared singular value and energy; zero for working precision
  double eps = kInfinity;  // the total error is at most (1 + eps) * optimum
  int max_passes = std::numeric_limits<int>::max();
  bool only_eps = false;  // rtol is not promised
  double explained = 1;   // components past this fraction of the total are not needed

  // The absolute error allowed in a squared singular value, where `floor` is its vector's
  // rounding_floors(). Given the total `error`, it is also at most eps x (error / rank + value).
  double allowed(double value, double floor, double error = kInfinity) const {
    value = std::max(value, 0.0);
    const double for_eps = eps < kInfinity ? eps * (error / double(rank) + value) : kInfinity;
    return std::max(std::min(rtol * value, for_eps), kMinRtol * value) +
           std::sqrt(floor) * std::sqrt(value) + floor;
  }

  // How many of these descending squared values it takes to exceed explained * total, up to the
  // rank. A partial sum within rounding of that target counts as equal to it.
  template <class S>
  Index needed(const Vector<double>& values, double total) const {
    Index count = 0;
    for (double remaining = explained * total * (1 + 16 * kEpsilon<S>);
         count < rank && (explained == 1 || remaining >= 0);)
      remaining -= values[count++];
    return count;
  }
};

// Asks only for an error of (1 + eps) * optimum. The loose rtol is for GramSvd and ComponentRule,
// which always test each component.
inline Accuracy total_error_within(Index rank, double eps, int max_passes = Accuracy().max_passes) {
  return {rank, 0.1, eps, max_passes, true};
}

// vᵀ diag(diagonal) v for each column v of `vectors`.
template <class S>
Vector<double> weighted_squares(const Dense<S>& vectors, const Vector<double>& diagonal) {
  const Index cols = vectors.cols(), grain = std::max<Index>(kTaskValues / cols, 64);
  Dense<double> sums = Dense<double>::Zero(ceil_div(vectors.rows(), grain), cols);
  parallel_ranges(vectors.rows(), grain, [&](Index begin, Index end) {
    Vector<double> partial = Vector<double>::Zero(cols);
    add_over_rows(end - begin, cols, partial.data(),
                  [weights = diagonal.data() + begin, values = row_of(vectors, begin)](
                      Index j, Index e) { return weights[j] * values[e] * values[e]; });
    sums.row(begin / grain) = partial;
  });
  return sums.colwise().sum();
}

// The rounding floor of each of `vectors`: the energy along it of the errors from rounding X to S.
// Entries are rounded one by one, so a huge column affects only the vectors with weight on it. With
// columns of equal norm this is (4 epsilon)² x total.
template <class S, class T>
Vector<double> rounding_floors(const Dense<T>& vectors,
                               const Vector<double>& column_sums_of_squares) {
  // A zero column counts as the smallest other one. With a floor of zero, no vector along it would
  // ever meet its tolerance.
  const double unit = square(4 * kEpsilon<S>) * double(vectors.rows());
  if (column_sums_of_squares.minCoeff() > 0)
    return unit * weighted_squares(vectors, column_sums_of_squares);
  double smallest = kInfinity;
  for (const double sum : column_sums_of_squares)
    smallest = std::min(smallest, sum > 0 ? sum : kInfinity);
  return unit * weighted_squares(
                    vectors, column_sums_of_squares.cwiseMax(smallest < kInfinity ? smallest : 0));
}

}  // namespace rowspan::detail
