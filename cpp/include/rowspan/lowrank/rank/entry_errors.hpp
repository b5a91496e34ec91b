// How well a model predicts each entry of a row from the row's other entries.
#pragma once

#include "rowspan/kernels/gaps/posterior.hpp"
#include "rowspan/matrix/matrix.hpp"

namespace rowspan::detail {

// As in any regression, the error of an entry that is left out is its residual over one minus its
// leverage. So one solve for a row gives those of all its entries.
class EntryErrors {
 public:
  template <class S>
  EntryErrors(const FactorModel& model, const Vector<S>& shift,
              const Vector<double>& column_weights)
      : model_(model), tables_(model, shift), column_weights_(column_weights) {}

  // For each row: the weighted sum of the squared errors of its observed entries.
  template <class S>
  Vector<double> of(const Matrix<S>& x) const {
    Vector<double> errors(x.rows());
    std::vector<Posteriors> posteriors(thread_count());
    for_each_batch<S>(x, [&](const Batch<S>& batch) {
      batch.scan(triangle(model_.rank() + 1), [&](const Block<S>& block, Index first, int slot) {
        // Sparse rows have dense residuals, so wide ones are taken a few at a time.
        const Index step = std::max<Index>(kTaskValues / block.cols, 6);
        for (Index i = 0; i < block.rows; i += step) {
          measure(block.slice(i, std::min(step, block.rows - i)), posteriors[slot],
                  &errors[batch.first_row + first + i]);
        }
      });
    });
    return errors;
  }

 private:
  template <class S>
  void measure(const Block<S>& block, Posteriors& found, double* errors) const {
    const Index cols = block.cols;
    found.solve(block, tables_, true);
    Dense<double> residuals(block.rows, cols);
    gemm(view(found.factors), view(model_.loadings).t(), residuals.data(), cols);
    // Rows without gaps all have the same leverages.
    const bool complete = *std::max_element(found.rows.gaps.begin(), found.rows.gaps.end()) == 0;
    const Dense<double> leverages = leverages_of(found, complete ? 1 : block.rows);
    for (Index i = 0; i < block.rows; ++i) {
      double* residual = row_of(residuals, i);
      add_scaled(residual, 1, tables_.centre.data(), cols);
      block.for_entries(i,
                        [&](Index j, S x) { residual[j] = std::isnan(x) ? 0 : residual[j] - x; });
      const double *leverage = row_of(leverages, complete ? 0 : i),
                   *weights = column_weights_.data();
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Index j = 0; j < cols; ++j)
        sum += weights[j] *
               square(residual[j] / kMaximum(1 - std::abs(leverage[j]), kMinRelativeNoise));
      errors[i] = sum;
    }
  }

  // wⱼᵀ Cov(z) wⱼ / ψⱼ for the first `count` rows, with the sign of the tables' terms.
  Dense<double> leverages_of(Posteriors& found, Index count) const {
    const Index rank = model_.rank(), width = triangle(rank);
    Dense<double> doubled = 2 * found.covariances.topLeftCorner(count, width);
    for (Index t = 0; t < rank; ++t) doubled.col(triangle(t) + t) /= 2;
    Dense<double> leverages(model_.cols(), count);
    gemm(view(tables_.terms).col_range(0, width), view(doubled).t(), leverages.data(), count);
    return leverages.transpose();
  }

  const FactorModel& model_;
  GapTables tables_;
  const Vector<double>& column_weights_;
};

}  // namespace rowspan::detail
