// Probabilistic PCA, from Tipping and Bishop, "Probabilistic Principal Component Analysis": a row
// is mean + W z + noise, where the k factors z are standard normal.
#pragma once

#include <numbers>

#include "rowspan/core/archive.hpp"
#include "rowspan/kernels/block.hpp"
#include "rowspan/kernels/gaps/lane_cholesky.hpp"

namespace rowspan::detail {

struct FactorModel {
  Dense<double> loadings{};  // W, d x k
  Vector<double> mean{};
  double noise = 0;  // the variance σ² of each entry's noise
  // The fraction of each column that is observed, as far as known. A column at 0 is ignored.
  Vector<double> coverage{};

  Index rank() const { return loadings.cols(); }
  Index cols() const { return loadings.rows(); }
  void fields(Archive& archive) { archive(loadings, mean, noise, coverage); }
};

// A column's noise is at least this fraction of its variance. Beside a column of timestamps, a
// row's system then keeps four digits.
inline constexpr double kMinRelativeNoise = 1e-12;

// What the rows' posteriors share. With ψⱼ the noise of column j, a row's factors have the
// precision M = I + Σ wⱼ wⱼᵀ / ψⱼ, summed over its observed columns. Most rows have few gaps, so
// that sum is taken as the sum over all columns, less the gaps. Only a "listed" column is added
// where it is observed: one that is mostly missing, or too large to be subtracted again.
struct GapTables {
  Index rank = 0;
  Vector<double> precisions;  // 1 / ψⱼ; zero for an ignored column
  Dense<double> projector;    // row j is wⱼ / ψⱼ
  // Row j holds the lower triangle of wⱼ wⱼᵀ / ψⱼ, then log(2π ψⱼ); negated unless j is listed.
  Dense<double> terms;
  Vector<double> base;  // I, and the terms of all the columns that are not listed
  std::vector<std::uint8_t> is_listed;
  std::vector<Column> listed;
  Vector<double> centre, projected_centre;  // the mean of the stored rows, and its projection
  double centre_norm = 0;                   // Σ centre² / ψ

  // `shift` is that of the blocks' frame.
  template <class S>
  GapTables(const FactorModel& model, const Vector<S>& shift)
      : rank(model.rank()),
        precisions(model.cols()),
        projector(model.loadings),
        terms(zeros<double>(model.cols(), triangle(rank) + 1)),
        base(Vector<double>::Zero(terms.cols())),
        is_listed(model.cols()),
        centre(model.mean),
        projected_centre(Vector<double>::Zero(rank)) {
    add_scaled(centre.data(), 1, shift.data(), shift.size());
    for (Index t = 0; t < rank; ++t) base[triangle(t) + t] = 1;
    for (Index j = 0; j < model.cols(); ++j) add_column(model, j);
  }

 private:
  void add_column(const FactorModel& model, Index j) {
    constexpr double kTooLarge = 1e7;  // times the noise; subtracting it would leave nine digits
    const double* w = row_of(model.loadings, j);
    const double signal = squared_norm(w, rank),
                 noise = std::max(model.noise, kMinRelativeNoise * signal);
    const bool ignored = model.coverage[j] == 0 || !(noise > std::numeric_limits<double>::min());
    precisions[j] = ignored ? 0 : 1 / noise;
    projector.row(j) *= precisions[j];
    is_listed[j] = model.coverage[j] < 0.5 || signal > kTooLarge * noise;
    if (is_listed[j]) listed.push_back(Column(j));
    if (ignored) return;
    const double sign = is_listed[j] ? 1 : -1;
    double* term = row_of(terms, j);
    for (Index t = 0; t < rank; ++t)
      copy_scaled(term + triangle(t), sign * projector(j, t), w, t + 1);
    term[triangle(rank)] = sign * std::log(2 * std::numbers::pi * noise);
    if (!is_listed[j]) add_scaled(base.data(), -1, term, base.size());
    add_scaled(projected_centre.data(), centre[j], row_of(projector, j), rank);
    centre_norm += precisions[j] * square(centre[j]);
  }
};

}  // namespace rowspan::detail
