// Quantiles: of a sample, of the chi-squared law, and the robust location and spread that they
// give.
#pragma once

#include <numbers>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

// The value at this fraction of the sorted values, rounded up. It reorders them.
template <class T>
T quantile(std::vector<T>& values, double fraction) {
  const auto at = values.begin() + capped(fraction * double(values.size()), std::ssize(values)) - 1;
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

// P(χ² > x), by the recurrence that adds two degrees of freedom at a time.
inline double chi_squared_tail(double x, Index freedom) {
  const bool odd = freedom % 2 == 1;
  const double half = x / 2, log_half = std::log(half);
  double tail = odd ? std::erfc(std::sqrt(half)) : 0;
  double log_term = odd ? log_half / 2 - half + std::log(2 * std::numbers::inv_sqrtpi) : -half;
  for (Index done = freedom % 2; done < freedom; done += 2) {
    tail += std::exp(log_term);
    log_term += log_half - std::log(double(done) / 2 + 1);
  }
  return tail;
}

// The length that a standard normal vector of this dimension stays within, with this probability.
inline double normal_radius(Index dimension, double probability) {
  constexpr double kFarthest = 10;  // beyond √dimension, the tail is under a double's precision
  constexpr int kBisections = 50;
  double low = 0, high = dimension > 0 ? std::sqrt(double(dimension)) + kFarthest : 0;
  for (int step = 0; step < kBisections && dimension > 0; ++step) {
    const double middle = (low + high) / 2;
    (chi_squared_tail(square(middle), dimension) > 1 - probability ? low : high) = middle;
  }
  return high;
}

struct RobustSpread {
  double median = 0;
  double deviation = 0;  // the standard deviation, if the values are normal

  // How many deviations a value is from the median.
  double z_score(double value) const {
    const double distance = std::abs(value - median);
    return distance == 0 ? 0 : distance / deviation;
  }
};

// Estimates spreads from the `clean` fraction of the values that are nearest to their median. With
// one half, that is the median absolute deviation. A larger one is zero less often.
class SpreadEstimator {
 public:
  explicit SpreadEstimator(double clean) : clean_(clean), radius_(normal_radius(1, clean)) {}

  // It overwrites the values with their distances from the median.
  template <class T>
  RobustSpread operator()(std::vector<T>& values) const {
    const T median = quantile(values, 0.5);
    for (T& value : values) value = std::abs(value - median);
    return {median, quantile(values, clean_) / radius_};
  }

 private:
  double clean_, radius_;
};

}  // namespace rowspan::detail
