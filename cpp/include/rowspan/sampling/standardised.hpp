// The rows or the columns of a matrix as a selection sees them: scaled and centred, without a copy.
#pragma once

#include "rowspan/api/selection.hpp"
#include "rowspan/passes/columns/column_slab.hpp"
#include "rowspan/passes/columns/standardise.hpp"

namespace rowspan::detail {

// Vectors to select from, as the rows of a matrix.
template <class S>
struct Selectable {
  Matrix<S> rows;
  // If not empty, a row that every span starts with. Centring a column removes its component along
  // the vector of ones, so sparse columns can stay as they are.
  Dense<S> origin{};
};

template <class S>
class Standardised {
 public:
  Standardised(const Matrix<S>& matrix, bool centre, bool scale, SelectMethod method)
      : x_(matrix.recounted()),
        centre_(centre),
        // These methods start from an SVD of the candidates, which must then be centred entry by
        // entry.
        stays_sparse_(method != SelectMethod::kVolume && method != SelectMethod::kLeverage),
        scales_(standardise(x_, scale, Missing::kError, centre).scales) {
    if (!centre) return;
    statistics_ = statistics_with_moments(x_, with_squares());
    if (shift_offset_columns(x_, statistics_))
      statistics_ = statistics_with_moments(x_, with_squares());
  }

  int passes() const { return x_.passes(); }
  const Vector<S>& scales() const { return scales_; }
  Vector<S> mean() const {
    return centre_ ? centred(x_, statistics_).frame().callers_mean() : Vector<S>();
  }

  // It may rescale the candidates.
  const Statistics<S>& statistics() {
    if (statistics_.rows == 0) statistics_ = compute_statistics(x_);
    return statistics_;
  }

  Selectable<S> rows() const {
    if (!centre_) return {x_};
    return {stays_sparse_ ? centred(x_, statistics_) : centred_explicitly()};
  }

  Selectable<S> columns() {
    statistics();
    if (!centre_) return {columns_of(x_, statistics_)};
    if (!x_.sparse() || !stays_sparse_ || (x_.has_weights() && !x_.local()))
      return {columns_of(centred_explicitly(), statistics_)};
    return {columns_of(centred(x_, statistics_, true), statistics_),
            square_roots(x_.weights()).transpose().template cast<S>()};
  }

 private:
  static Statistics<S> with_squares() {
    Statistics<S> request;
    request.moments = 2;
    return request;
  }

  Matrix<S> centred_explicitly() const {
    return centred_on(x_, centred(x_, statistics_).frame().mean,
                      std::vector<bool>(x_.cols(), true));
  }

  Matrix<S> x_;
  bool centre_, stays_sparse_;
  Vector<S> scales_;
  Statistics<S> statistics_;  // it has no rows until it is needed
};

}  // namespace rowspan::detail
