// A LowRank as a probabilistic model of new rows: their gaps, coordinates, distances and
// likelihood.
#pragma once

#include "rowspan/api/pca.hpp"
#include "rowspan/lowrank/common/model_frame.hpp"
#include "rowspan/lowrank/common/rounding.hpp"
#include "rowspan/passes/gaps/row_scores.hpp"

namespace rowspan {
namespace detail {

template <class S>
class FittedModel {
 public:
  explicit FittedModel(const LowRank<S>& fit) : fit_(fit), mean_(fit.mean) {
    const Index cols = fit.components.cols();
    require(mean_.size() == cols && fit.singular_values.size() == fit.components.rows(),
            "components must have shape (k, d), with k singular values and d means");
    require(fit.weight > 0, "this model does not record its number of rows; fit it again");
    coverage_.setOnes(cols);
    for (Index j = 0; j < cols; ++j) {
      if (std::isnan(mean_[j])) mean_[j] = coverage_[j] = 0;
    }
    deviations_ = fit.singular_values / std::sqrt(fit.weight);
    // As in compute_statistics(), a power of two keeps the squares within range.
    constexpr int kSafeExponent = 25;
    const int exponent =
        deviations_.size() > 0 && deviations_[0] > 0 ? std::ilogb(deviations_[0]) : 0;
    scale_ = std::ldexp(1.0, std::clamp(exponent, -kSafeExponent, kSafeExponent) - exponent);
    find_rounding();
  }

  // The number of components whose variance is more than rounding error. Distances use only those.
  Index rank() const { return rank_; }
  const Vector<double>& deviations() const { return deviations_; }

  // The orthogonal distance that rounding alone can give, and the RMS one of the fitted rows.
  double rounding_distance() const { return rounding_distance_; }
  double rms_distance() const { return std::sqrt(left_over(rank_)) / scale_; }

  Matrix<S> frame_for(const Matrix<S>& x, bool rescales = true) const {
    return in_frame_of<S>(
        x, {view(fit_.components), mean_.data(), fit_.rules, rms_row_norm(fit_.total, fit_.weight)},
        rescales ? scale_ : 1);
  }

  // The model with the first `rank` components, in the units of frame_for(). The noise is shared
  // among the columns that have values, less those that are known to be `constant`.
  FactorModel factors(Index rank, Index constant = 0) const {
    const Index cols = mean_.size(), used = Index(coverage_.sum()) - constant;
    rank = std::min(rank, std::max<Index>(used - 1, 0));
    FactorModel model{Dense<double>(cols, rank), Vector<double>::Zero(cols), 0, coverage_};
    // Rows that the components fit exactly still need some noise, for a system that can be solved.
    const double least =
        rank_ > 0 ? kMinRelativeNoise * square(scale_ * deviations_[rank_ - 1]) : 0;
    model.noise = std::max(left_over(rank) / double(std::max<Index>(used - rank, 1)), least);
    for (Index t = 0; t < rank; ++t) {
      const double length = std::sqrt(std::max(square(scale_ * deviations_[t]) - model.noise, 0.0));
      for (Index j = 0; j < cols; ++j)
        model.loadings(j, t) = length * fit_.components(t, j) * coverage_[j];
    }
    return model;
  }

  Matrix<S> scores(const Matrix<S>& x, Score wanted) const {
    const Index all = deviations_.size(), count = wanted == Score::kCoordinates ? all : rank_;
    RowScores<S> pass;
    pass.wanted = wanted;
    pass.basis = copy_of(view(fit_.components).row_range(0, count).t());
    pass.deviations = deviations_;
    if (fit_.fits_gaps) pass.model = factors(all);
    // A density depends on the units.
    if (wanted == Score::kLogLikelihood) {
      pass.model.loadings /= scale_;
      pass.model.noise /= square(scale_);
    }
    return frame_for(x, wanted != Score::kLogLikelihood).map(pass);
  }

  GapValues<S> gap_values(const Matrix<S>& x) const;

 private:
  // The variance outside the first `rank` components, in the frame's units.
  double left_over(Index rank) const {
    const double beyond = square(std::sqrt(fit_.error / fit_.weight) * scale_);
    return (std::isfinite(beyond) ? beyond : 0) + tail_energy(scale_ * deviations_, rank);
  }

  void find_rounding() {
    const Dense<S> basis = transposed(fit_.components);
    Vector<double> squares(mean_.size());
    for (Index j = 0; j < squares.size(); ++j) {
      squares[j] =
          square(scale_ * mean_[j] / (fit_.rules.scales.size() > 0 ? fit_.rules.scales[j] : 1));
      for (Index t = 0; t < basis.cols(); ++t)
        squares[j] += square(scale_ * deviations_[t] * basis(j, t));
    }
    if (basis.cols() == 0) return;
    const double unit = square(kRoundingUlps * kEpsilon<S>);
    const Vector<double> floors = unit * weighted_squares(basis, squares);
    while (rank_ < basis.cols() && square(scale_ * deviations_[rank_]) > floors[rank_]) ++rank_;
    rounding_distance_ = std::sqrt(unit * diagonal_outside(squares, basis, rank_)) / scale_;
  }

  static constexpr double kRoundingUlps = 8;

  const LowRank<S>& fit_;
  Vector<S> mean_;  // with zero for NaN
  Vector<double> coverage_, deviations_;
  double scale_ = 1, rounding_distance_ = 0;
  Index rank_ = 0;
};

template <class S>
GapValues<S> FittedModel<S>::gap_values(const Matrix<S>& x) const {
  const ColumnRules<S>& rules = fit_.rules;
  const bool by_means = rules.fills.size() > 0;
  require_columns(x.cols(), mean_.size());
  const Matrix<S> rows = by_means ? x : frame_for(x);
  const FactorModel model = factors(by_means ? 0 : deviations_.size());
  const GapTables tables(model, rows.frame().shift);
  GapValues<S> all;
  std::vector<GapValues<S>> parts(thread_count());
  std::vector<Posteriors> posteriors(thread_count());
  for_each_batch<S>(rows, [&](const Batch<S>& batch) {
    const auto kernel = [&](const Block<S>& block, Index first, int slot) {
      Posteriors& found = posteriors[slot];
      found.solve(block, tables, false);
      for (Index i = 0; i < block.rows; ++i) {
        if (!std::isfinite(found.rows.norms[i]))
          require_finite(block, i, batch.first_row + first, true);
        if (found.rows.gaps[i] == 0) continue;
        block.for_entries(i, [&](Index j, S value) {
          if (!std::isnan(value)) return;
          const double offset = (found.expected(i, j, model, tables) - tables.centre[j]) / scale_;
          parts[slot].rows.push_back(batch.first_row + first + i);
          parts[slot].columns.push_back(j);
          parts[slot].values.push_back(
              by_means
                  ? rules.fills[j]
                  : S(fit_.mean[j] + offset * (rules.scales.size() > 0 ? rules.scales[j] : 1)));
        });
      }
    };
    batch.scan(triangle(model.rank() + 1), kernel, [&](int slot) {
      const GapValues<S> part = std::exchange(parts[slot], {});
      all.rows.insert(all.rows.end(), part.rows.begin(), part.rows.end());
      all.columns.insert(all.columns.end(), part.columns.begin(), part.columns.end());
      all.values.insert(all.values.end(), part.values.begin(), part.values.end());
    });
  });
  return all;
}

template <class S>
Dense<S> imputed_coordinates(const Matrix<S>& x, const LowRank<S>& model) {
  if (model.components.rows() == 0) return Dense<S>(column_spreads(x, Missing::kFit).rows, 0);
  return FittedModel<S>(model).scores(x, Score::kCoordinates).take();
}

template <class S>
Dense<S> log_likelihoods(const Matrix<S>& x, const LowRank<S>& model) {
  return FittedModel<S>(model).scores(x, Score::kLogLikelihood).take();
}

}  // namespace detail

template <class S>
GapValues<S> impute(const Matrix<S>& x, const LowRank<S>& model) {
  return detail::FittedModel<S>(model).gap_values(x);
}

}  // namespace rowspan
