// Sensitivity sampling. A row's sensitivity is the largest fraction of any flats' cost that it can
// account for. It is estimated from a cheap initial clustering: by the row's distance to its
// nearest flat, and its leverage within that flat. See Varadarajan and Xiao, "On the Sensitivity of
// Shape Fitting Problems".
#pragma once

#include "rowspan/cluster/projective.hpp"
#include "rowspan/coreset/calibration.hpp"

namespace rowspan::detail {

struct SensitivityPlan {
  // The sampling distribution is a mixture. Sampling by squared distance has weight 1; these are
  // the weights of uniform sampling, equal draws for each flat, leverage, and squared norm. The
  // last catches a distant group that lies on the same flat as other rows.
  static constexpr double kUniform = 1.5, kByFlat = 0.5, kLeverage = 0.5, kByNorm = 1;
  // An initial flat, or a calibrated total, needs about this many draws for each dimension.
  static constexpr Index kDrawsPerDimension = 16;
  static constexpr int kFlatSteps = 3;  // on all the rows, for the initial flats; centres take one
  // Each redraw multiplies the per-flat term of every flat without a sampled row by kBoost.
  static constexpr int kMaxRounds = 12;
  static constexpr double kBoost = 3;
  static constexpr Index kMaxAxes = 24;  // leading columns whose moments are calibrated
};

template <class S>
class SensitivitySampler {
 public:
  SensitivitySampler(const Matrix<S>& y, Index clusters, Index dim, bool affine, Index size,
                     Random random)
      : y_(y), size_(size), random_(random) {
    dim = std::min({dim, y.cols() - 1, y.rows()});
    // Centres (dim = 0) are cheap, and twice as many give finer strata.
    const Index max_flats =
        std::min(size / (SensitivityPlan::kDrawsPerDimension * (dim + 1)), y.rows());
    const Index count =
        std::clamp<Index>(dim == 0 ? 2 * clusters : clusters, 1, std::max<Index>(max_flats, 1));
    const ProjectiveOptions initial{.n_clusters = count,
                                    .dim = dim,
                                    .affine = affine,
                                    .n_init = 1,
                                    .max_iter = SensitivityPlan::kFlatSteps,
                                    .random_state = random.key(),
                                    .init = FlatsInit::kSeeds};
    statistics_.moments = 2;
    y_.run(statistics_);
    const KMeansOptions centres{.n_clusters = count, .max_iter = 1, .random_state = random.key()};
    analyse_flats(in_frame(dim > 0 ? projective_clustering(y, initial) : kmeans(y, centres), {}));
  }

  // Redraws until every nonempty flat has a sampled row.
  RowSample<S> draw() {
    Vector<double> boosts = Vector<double>::Ones(flats_.count());
    for (int round = 1;; ++round) {
      RowSample<S> sample = draw_with(boosts);
      if (sample.complete() || round == SensitivityPlan::kMaxRounds) return sample;
      const Dense<S> rows = sample.rows().dense;
      const Vector<double> drawn = label_rows(borrowed_matrix(rows), flats_, 2).sizes;
      const Eigen::ArrayX<bool> missed = drawn.array() == 0 && sizes_.array() > 0;
      if (!missed.any()) return sample;
      boosts = missed.select(SensitivityPlan::kBoost * boosts, boosts);
    }
  }

  Vector<double> weights_of(const RowSample<S>& sample) const;

 private:
  RowSample<S> draw_with(const Vector<double>& boosts) {
    const Index count = flats_.count();
    const double cost = cost_ > 0 ? cost_ : 1e-100, cost_per_flat = cost / double(count);
    Assign<S> pass = assignment_to(flats_, 2);
    pass.sample = {size_, random_.fork("rows")};
    remember_labels(pass);
    pass.keeps_labels = y_.local();
    pass.floors =
        (sizes_.array() > 0)
            .select(SensitivityPlan::kUniform * cost / sizes_.sum() +
                        SensitivityPlan::kByFlat * cost_per_flat * boosts.array() / sizes_.array(),
                    0);
    pass.leverages = inverse_eigenvalues_ * (SensitivityPlan::kLeverage * cost_per_flat /
                                             double(std::max<Index>(flats_.dim, 1)));
    pass.norm_leverage =
        statistics_.total > 0 ? SensitivityPlan::kByNorm * cost / statistics_.total : 0;
    y_.run(pass);
    return std::move(pass.sample);
  }

  // Rows in this process are searched only once.
  void remember_labels(Assign<S>& pass) {
    if (y_.local()) std::tie(pass.labels, pass.squared) = std::pair(&labels_, &squared_);
  }

  // Finds each flat's total weight, and rotates its basis to the principal axes of its rows.
  void analyse_flats(FlatSet<S> flats) {
    Assign<S> pass = assignment_to(std::move(flats), 2);
    pass.computes_moments = pass.flats.dim > 0;
    remember_labels(pass);
    y_.run(pass);
    const Dense<S> sums =
        pass.computes_moments ? pass.moments.take(pass.flats, false).first : Dense<S>();
    std::tie(flats_, cost_, sizes_) =
        std::tuple(std::move(pass.flats), pass.cost, std::move(pass.sizes));
    const Index dim = flats_.dim;
    inverse_eigenvalues_.setZero(flats_.count() * dim);
    for (Index f = 0; dim > 0 && f < flats_.count(); ++f) {
      const Dense<double> basis = converted<double>(flats_.bases).middleRows(f * dim, dim);
      const Dense<double> images = sums.middleRows(f * (dim + 1) + 1, dim).template cast<double>();
      const Spectrum axes = eigenpairs(multiply(view(images), view(basis).t()));
      flats_.bases.middleRows(f * dim, dim) =
          converted<S>(multiply(view(axes.vectors).t(), view(basis)));
      for (Index t = 0; t < dim && axes.values[t] > 64 * kEpsilon<S> * axes.values[0]; ++t)
        inverse_eigenvalues_[f * dim + t] = 1 / axes.values[t];
    }
  }

  Matrix<S> y_;
  Index size_;
  Random random_;
  Statistics<S> statistics_;
  FlatSet<S> flats_;
  Indices labels_;
  std::vector<S> squared_;
  double cost_ = 0;
  Vector<double> sizes_, inverse_eigenvalues_;
};

// A sampled row's weight is its own, plus that of the unsampled rows that it represents. Only the
// second part is calibrated: to the flats' weights and cost, the total squared norm, and the
// leading columns' first two moments.
template <class S>
Vector<double> SensitivitySampler<S>::weights_of(const RowSample<S>& sample) const {
  const Index size = sample.size();
  Vector<double> own_weights(size);
  for (Index i = 0; i < size; ++i) own_weights[i] = sample.draws()[i].weight;
  if (sample.complete()) return own_weights;

  const Dense<S> rows = sample.rows().dense;
  const Index axes = std::min(
      {rows.cols(), size / (2 * SensitivityPlan::kDrawsPerDimension), SensitivityPlan::kMaxAxes});
  Strata strata{label_rows(borrowed_matrix(rows), flats_, 2).labels, sizes_};
  const FlatTable<S> table(flats_);
  Dense<double> features(size, 2 + 2 * axes);
  for (Index i = 0; i < size; ++i) {
    const Vector<double> row = rows.row(i).template cast<double>();
    features.row(i) << table.exact(block_of(rows), i, strata.labels[i]), row.squaredNorm(),
        row.head(axes).transpose(), row.head(axes).cwiseAbs2().transpose();
    double& unsampled = strata.sizes[strata.labels[i]];
    unsampled = std::max(unsampled - own_weights[i], 0.0);
  }
  Vector<double> totals(features.cols());
  totals << cost_, statistics_.total, statistics_.sums.head(axes), statistics_.squares.head(axes);
  totals -= features.transpose() * own_weights;

  Vector<double> represented = (sample.weights() - own_weights).cwiseMax(0);
  if (size >= 2 * SensitivityPlan::kDrawsPerDimension)
    represented = calibrated(std::move(represented), strata, std::move(features), totals);
  if (represented.sum() > 0)
    represented *= std::max(sizes_.sum() - own_weights.sum(), 0.0) / represented.sum();
  return own_weights + represented;
}

}  // namespace rowspan::detail
