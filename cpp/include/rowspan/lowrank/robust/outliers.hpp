// Defines outliers(), of api/pca.hpp: the cutoffs of the two distances.
#pragma once

#include "rowspan/lowrank/gaps/fitted_model.hpp"
#include "rowspan/lowrank/robust/quantiles.hpp"

namespace rowspan {
namespace detail {

// The law of the regular rows' orthogonal distances. A distance to the power 2/3 is about normal
// (Wilson and Hilferty, "The Distribution of Chi-Square").
class RegularDistances {
 public:
  // Outliers inflate even the median and its deviation, so both are taken again without the rows
  // that are far above them.
  explicit RegularDistances(std::vector<double> distances) : powers_(std::move(distances)) {
    for (double& distance : powers_) distance = square(std::cbrt(distance));
    std::sort(powers_.begin(), powers_.end());
    merge_ties();
    const SpreadEstimator estimate(0.75), first_estimate(0.5);
    for (int round = 0; round < kRounds; ++round) {
      std::vector<double> regular(
          powers_.begin(),
          powers_.begin() + count_within(round == 0 ? kInfinity : normal_at(kFar)));
      spread_ = round == 0 ? first_estimate(regular) : estimate(regular);
    }
  }

  // The distance that they stay within, with probability `level`. One dominant residual direction
  // gives a longer tail, so Tukey's g distribution is fitted to the median and the outer octiles.
  double cutoff(double level) const {
    constexpr double kOctile = 1.15;                   // in deviations
    constexpr double kMinSkew = 1e-3, kMaxSkew = 1.3;  // the last is that of χ² with one degree
    double reach = normal_at(kFar), wanted = 0;
    for (int round = 0; round < kRounds; ++round) {
      const Index last = count_within(reach) - 1;
      const double median = powers_[last / 2], below = median - powers_[last / 8],
                   above = powers_[last - last / 8] - median;
      const double skew =
          below > 0 ? std::clamp(std::log(above / below) / kOctile, kMinSkew, kMaxSkew) : kMinSkew;
      const auto at = [&](double z) {
        return median + above * std::expm1(skew * z) / std::expm1(skew * kOctile);
      };
      reach = at(kFar);
      wanted = at(z_of(level));
    }
    return std::pow(std::max(normal_at(z_of(level)), wanted), 1.5);
  }

 private:
  static constexpr double kFar = 3;  // deviations
  static constexpr int kRounds = 3;

  // Many equal rows, as of an idle sensor, say nothing of the others' spread, so they count once.
  void merge_ties() {
    constexpr double kTied = 1 + 1e-5;
    const Index many = std::ssize(powers_) / 10 + 1;
    for (Index first = 0; first + many < std::ssize(powers_); ++first) {
      if (const double limit = kTied * powers_[first]; powers_[first + many] <= limit)
        powers_.erase(powers_.begin() + first + 1, powers_.begin() + count_within(limit));
    }
  }

  static double z_of(double level) { return normal_radius(1, 2 * level - 1); }
  double normal_at(double z) const { return spread_.median + z * spread_.deviation; }
  Index count_within(double limit) const {
    return std::upper_bound(powers_.begin(), powers_.end(), limit) - powers_.begin();
  }

  std::vector<double> powers_;
  RobustSpread spread_;
};

template <class S>
Dense<S> outlier_distances(const Matrix<S>& x, const LowRank<S>& model) {
  return FittedModel<S>(model).scores(x, Score::kDistances).take();
}

// The orthogonal cutoff comes from the rows' own distances. It is at most the one that the model
// allows Gaussian rows, whatever their spectrum, so that a batch of only outliers is flagged too.
// That bound is from Székely and Bakirov, "Extremal Probabilities for Gaussian Quadratic Forms".
template <class S>
Outliers outliers_among(const Dense<S>& distances, const LowRank<S>& fit, double level) {
  constexpr Index kFewRows = 20;       // fewer give no spread, and only the bound is used
  constexpr Index kManyRows = 30'000;  // a sample of this many gives the spread to 1%
  require(level > 0.5 && level < 1, "level must be between 0.5 and 1, got ", level);
  const FittedModel<S> model(fit);
  Outliers found{distances.col(0).template cast<double>(), distances.col(1).template cast<double>(),
                 normal_radius(model.rank(), level),
                 model.rms_distance() * normal_radius(1, level)};
  const Vector<double>& orthogonal = found.orthogonal_distances;
  if (orthogonal.size() >= kFewRows) {
    std::vector<double> some(std::min(orthogonal.size(), kManyRows));
    RandomStream stream(Random{});
    for (Index i = 0; i < std::ssize(some); ++i)
      some[i] = orthogonal[orthogonal.size() > kManyRows ? stream.below(orthogonal.size()) : i];
    const double own = RegularDistances(std::move(some)).cutoff(level);
    // If most rows lie in the subspace, the others still say what is usual.
    if (own > model.rounding_distance())
      found.orthogonal_cutoff = std::min(found.orthogonal_cutoff, own);
  }
  found.orthogonal_cutoff = std::max(found.orthogonal_cutoff, model.rounding_distance());
  for (Index i = 0; i < orthogonal.size(); ++i) {
    found.flagged.push_back(found.score_distances[i] > found.score_cutoff ||
                            orthogonal[i] > found.orthogonal_cutoff);
  }
  return found;
}

}  // namespace detail

template <class S>
Outliers outliers(const Matrix<S>& x, const LowRank<S>& model, double level) {
  return detail::outliers_among(detail::outlier_distances(x, model), model, level);
}

}  // namespace rowspan
