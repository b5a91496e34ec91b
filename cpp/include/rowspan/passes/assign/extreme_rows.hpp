// Rows whose squared distances to the flats overflow or underflow, such as a row of fill values.
// Each is measured again by itself, so that no row's answer depends on the others.
#pragma once

#include "rowspan/kernels/flat_table.hpp"

namespace rowspan::detail {

// A squared distance below this may have lost digits to underflow.
template <class S>
inline constexpr S kLeastSafeSquare = std::numeric_limits<S>::min() / S(kEpsilon<S>);

template <class S>
class ExtremeRows {
 public:
  explicit ExtremeRows(const FlatSet<S>& flats) : flats_(flats) {
    for (Index f = 0; f < flats.count(); ++f) {
      const double largest = largest_magnitude(row_of(flats.centers, f), flats.cols());
      has_far_center_ |= square(largest) * double(flats.cols()) >= kGreatestSquare;
      has_tiny_center_ |= largest > 0 && is_tiny(largest);
    }
  }

  // True if no row with one of these squared distances is one.
  bool excludes_all(const S* squared, Index count) const {
    int doubtful = has_far_center_;
#pragma omp simd reduction(| : doubtful)
    for (Index t = 0; t < count; ++t)
      doubtful |= int(!(squared[t] < kGreatestSquare)) | int(squared[t] < kLeastSafeSquare<S>);
    return doubtful == 0;
  }

  // Whether row i is one, given some of its squared distances as the kernels found them.
  bool includes(const Block<S>& x, Index i, const S* squared, Index count) const {
    if (excludes_all(squared, count)) return false;
    const auto overflows = [](S value) { return !(value < kGreatestSquare); };
    if (has_far_center_ || std::any_of(squared, squared + count, overflows)) return true;
    // So small a distance is only rounding error, unless the row itself is tiny.
    const double largest = largest_magnitude(x.row(i), x.length(i));
    return largest > 0 ? is_tiny(largest) : has_tiny_center_;
  }

  // Row i's distance to each flat; not squared.
  Vector<double> distances(const Block<S>& x, Index i) const {
    Vector<double> row(x.cols), found(flats_.count()), offset;
    x.copy_row(i, row.data());
    for (Index f = 0; f < found.size(); ++f) {
      // The difference of two halves cannot overflow.
      offset = row / 2 - flats_.centers.row(f).transpose().template cast<double>() / 2;
      const double unit =
          std::max(largest_magnitude(offset.data(), x.cols), kLeastSafeSquare<double>);
      offset /= unit;
      for (Index t = 0; t < 2 * flats_.dim; ++t) {  // twice, as the first round may cancel
        const S* direction = flats_.direction(f, t % flats_.dim);
        const Eigen::Map<const Vector<S>> axis(direction, x.cols);
        add_scaled(offset.data(), -offset.dot(axis.template cast<double>()), direction, x.cols);
      }
      found[f] = 2 * std::sqrt(offset.squaredNorm()) * unit;
    }
    return found;
  }

 private:
  // Below this, no term of an expanded distance overflows.
  static constexpr S kGreatestSquare = std::numeric_limits<S>::max() / 16;

  static bool is_tiny(double magnitude) {
    return square(kEpsilon<S> * magnitude) < kLeastSafeSquare<S>;
  }

  const FlatSet<S>& flats_;
  bool has_far_center_ = false, has_tiny_center_ = false;
};

}  // namespace rowspan::detail
