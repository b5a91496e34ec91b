// The E step of probabilistic PCA with gaps: for each column, the normal equations of its
// regression on the factors, over the rows where it is observed. Below, u is (z, 1): the mean is
// one more factor.
#pragma once

#include "rowspan/kernels/gaps/posterior.hpp"
#include "rowspan/matrix/matrix.hpp"

namespace rowspan::detail {

struct FactorSums {
  Dense<double> systems;   // row j: the lower triangle of Σ w E[u uᵀ] where column j is observed
  Dense<double> sides;     // row j: Σ w (xⱼ - meanⱼ) E[u] there
  Vector<double> moments;  // the lower triangle of Σ w E[u uᵀ] over the rows that have any value
  double deviance = 0;     // -2 log-likelihood
  double residual = 0;     // Σ w (x - fitted)² / ψ
  double fitted = 0;       // the degrees of freedom that the factors took: Σ w (k - trace Cov z)
  double rows = 0;         // the number of those rows

  double weight() const { return moments[moments.size() - 1]; }
  double observed_weight(Index j) const { return systems(j, systems.cols() - 1); }
};

template <class S>
class FactorMoments final : public Pass<S> {
 public:
  FactorModel model;  // request

  void add(const Batch<S>& batch) override {
    if (!tables_) tables_ = std::make_unique<GapTables>(model, batch.frame->shift);
    const Index width = triangle(model.rank() + 1);
    marked_.prepare(batch.cols(), width);
    products_.prepare(batch.cols(), model.rank() + 1);
    totals_.prepare(1, width + kScalars);
    std::vector<Workspace> spaces(thread_count());
    batch.scan(
        width,
        [&](const Block<S>& block, Index, int slot) { add_block(block, spaces[slot], slot); },
        [&](int slot) {
          for (RowSum<double>* sum : {&marked_, &products_, &totals_}) sum->flush(slot);
        });
  }

  // `shift` is that of the frame.
  FactorSums take(const Vector<S>& shift) {
    if (!tables_) tables_ = std::make_unique<GapTables>(model, shift);
    const Dense<double> totals = totals_.take<double>();
    const Index rank = model.rank(), width = triangle(rank + 1);
    FactorSums sums{marked_.take<double>(), products_.take<double>(), totals.row(0).head(width),
                    totals(0, width),       totals(0, width + 1),     totals(0, width + 2),
                    totals(0, width + 3)};
    for (Index j = 0; j < model.cols(); ++j) {
      if (!tables_->is_listed[j])
        sums.systems.row(j) = sums.moments.transpose() - sums.systems.row(j);
      add_scaled(row_of(sums.sides, j), -tables_->centre[j], sums.moments.data() + triangle(rank),
                 rank + 1);
    }
    return sums;
  }

  void merge(Pass<S>& later) override {
    auto& other = static_cast<FactorMoments&>(later);
    marked_.merge(other.marked_);
    products_.merge(other.products_);
    totals_.merge(other.totals_);
  }

  std::string_view name() const override { return "factor moments"; }
  void request(Archive& archive) override { archive(model); }
  void result(Archive& archive) override { archive(marked_, products_, totals_); }

 private:
  static constexpr Index kScalars = 4;  // the last four fields of FactorSums

  struct Workspace {
    Posteriors posteriors;
    MarkedSums marked_sums;
    Dense<double> means;  // w E[u] for each row
  };

  void add_block(const Block<S>& block, Workspace& space, int slot) {
    const Index rank = model.rank(), width = triangle(rank + 1);
    Posteriors& found = space.posteriors;
    found.solve(block, *tables_, true);
    space.means.resize(block.rows, rank + 1);
    double* totals = totals_.partial(slot);
    for (Index i = 0; i < block.rows; ++i) {
      // A row with no value says nothing, and would only slow the iteration.
      const double w = found.rows.gaps[i] < block.cols ? block.weight(i) : 0;
      const double* z = row_of(found.factors, i);
      double *moments = row_of(found.covariances, i), *mean = row_of(space.means, i);
      copy_scaled(mean, w, z, rank);
      mean[rank] = w;
      auto fitted = double(rank);
      for (Index t = 0; t < rank; ++t) {
        double* row = moments + triangle(t);
        fitted -= row[t];
#pragma omp simd
        for (Index s = 0; s <= t; ++s) row[s] = w * row[s] + mean[t] * z[s];
      }
      std::copy_n(mean, rank + 1, moments + triangle(rank));
      add_scaled(totals, 1, moments, width);
      totals[width] += w * found.deviances[i];
      totals[width + 1] += w * found.residuals[i];
      totals[width + 2] += w * fitted;
      totals[width + 3] += w > 0;
    }
    space.marked_sums.add_transposed_product(found.rows.mask, found.covariances,
                                             marked_.partial(slot));
    add_transposed(found.rows.values, space.means.data(), rank + 1, products_.partial(slot));
  }

  std::unique_ptr<GapTables> tables_;
  RowSum<double> marked_, products_, totals_;
};

template <class S>
FactorSums factor_sums(const Matrix<S>& x, const FactorModel& model) {
  FactorMoments<S> pass;
  pass.model = model;
  x.run(pass);
  return pass.take(x.frame().shift);
}

}  // namespace rowspan::detail
