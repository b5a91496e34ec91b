// Stops a Lanczos iteration when every component is within its tolerance. Two things must hold: no
// larger eigenvalue is hidden (missing from the basis because the start had little of its vector),
// and no Ritz value can still rise by more than its tolerance. The first holds with high
// probability and the second is an estimate; docs/svd.md gives the miss rate.
#pragma once

#include "rowspan/linalg/lanczos/cost.hpp"
#include "rowspan/linalg/lanczos/estimates.hpp"
#include "rowspan/linalg/lanczos/stopping_rule.hpp"

namespace rowspan::detail {

// Values below the rounding error of the largest are left to a later run, after the large ones are
// locked.
template <class S>
class ComponentRule final : public StoppingRule<S> {
 public:
  ComponentRule(const SymmetricOperator<S>& a, const Accuracy& accuracy, Random random)
      : a_(a), accuracy_(accuracy), random_(random) {}

  // More noise reveals a hidden eigenvector sooner, but degrades a good start, which matters most
  // when few passes are left.
  void prepare(Dense<S>& start, const LanczosState& state) override {
    const double length = graded_                  ? 0
                          : state.passes_left <= 3 ? 0.02
                          : state.passes_left <= 7 ? 0.1
                                                   : 0.7;
    const Random random = random_.fork("start", runs_++);
    variance_ = 1 / double(start.rows());
    if (start.isZero(0)) {
      start = noise_matrix<S>(start.rows(), start.cols(), random);
    } else {
      variance_ *= square(length) / (1 + square(length));
      perturb(start, 0, length, random);
    }
    // The chance that b columns all have under a fraction f of their usual share of an eigenvector
    // is about f^(b / 2). A thin block is taken for so poor that it is worse once in 10,000 starts.
    constexpr double kUnlucky = 1200;
    if (start.cols() <= kMaxThinWidth) variance_ /= std::pow(kUnlucky, 2 / double(start.cols()));
    floor_ = -1;  // computed at the first test
    next_replay_ = 0;
  }

  Decision<S> test_convergence(const BlockLanczos<S>& lanczos, const LanczosState& state) override;

 private:
  // The fraction of a tolerance that the estimated error may take up. The rest is for the
  // estimate's own error, and for rounding.
  static constexpr double kErrorFraction = 0.8;
  // An eigenvector with at least this amplification() would show in the Ritz pairs and residuals.
  static constexpr double kVisible = 2;
  // A run always resolves values down to this fraction of its largest.
  static constexpr double kAlwaysResolved = 0.05;
  // Residuals stop falling at a few times the rounding of one product.
  static constexpr double kMinResidual = 8;
  // A Ritz value this many times the iteration's rounding is safe to divide by.
  static constexpr double kSafePivot = 64;
  // A later run is worth starting only with this many passes left.
  static constexpr int kMinPassesPerRun = 4;

  double tolerance(double value, double error = kInfinity) const {
    return std::max({accuracy_.allowed(value, floor_, error), 2 * rounding_, 1e-300});
  }

  // How many leading values this run can resolve despite its rounding error.
  Index count_resolved(const Vector<double>& values, Index max_count) const {
    Index count = 1;
    while (count < max_count && (values[count] >= kAlwaysResolved * values[0] ||
                                 2 * rounding_ <= accuracy_.allowed(values[count], floor_, error_)))
      ++count;
    return count;
  }

  // Whether `width` of the values are equal. Block Lanczos finds at most that many copies of a
  // repeated eigenvalue, so there may be more.
  bool fills_block(const Vector<double>& values, Index count, Index width) const {
    const double last = values[count - 1] + tolerance(values[count - 1], error_);
    for (Index i = 0; i + width < count && values[i] > last; ++i) {
      if (values[i] - values[i + width - 1] <= 1e-6 * values[i] + 32 * rounding_) return true;
    }
    return false;
  }

  // The Nyström approximation within the span of the Ritz vectors.
  Spectrum nystrom_in_ritz_span(const RitzPairs& ritz) const {
    const Index size = ritz.vectors.cols(), width = ritz.residuals.rows();
    const Eigen::ArrayXd values = ritz.values.head(size).cwiseMax(0);
    const Dense<double> residuals =
        ritz.residuals * (values > 4 * rounding_).cast<double>().matrix().asDiagonal();
    Spectrum found = nystrom_of(values.matrix().asDiagonal(), residuals, kEpsilon<double>).spectrum;
    Dense<double> vectors(ritz.vectors.rows() + width, size);
    vectors << multiply(ritz.vectors, top_rows(found.vectors, size)),
        found.vectors.bottomRows(width);
    return {std::move(found.values), std::move(vectors)};
  }

  double error_ratio(const BlockLanczos<S>& lanczos, const RitzPairs& ritz, Index oversampled,
                     const Vector<double>& found, bool last_pass);
  double residual_ratio(const RitzPairs& ritz, const Vector<double>& found) const;
  double rise_ratio(const BlockLanczos<S>& lanczos, const RitzPairs& ritz, Index oversampled,
                    const Vector<double>& found) const;
  double hidden_cluster_ratio(const BlockLanczos<S>& lanczos, const Vector<double>& found) const;

  const SymmetricOperator<S>& a_;
  Accuracy accuracy_;
  Random random_;
  int runs_ = 0;
  bool graded_ = false;                // whether it has restarted from its own Nyström vectors
  double variance_ = 0;                // of an eigenvector's component along a column of the start
  double floor_ = 0, rounding_ = 0;    // rounding errors: of the input, and of the iteration
  double error_ = 0;                   // a lower estimate of the total error
  Index next_replay_ = 0;              // the steps from which rise_ratio() is due again
  double replayed_ratio_ = kInfinity;  // what it last gave
};

// The worst estimated error over its tolerance; at most 1 means convergence. The block can be
// expected to converge to the first `oversampled` Ritz pairs.
template <class S>
double ComponentRule<S>::error_ratio(const BlockLanczos<S>& lanczos, const RitzPairs& ritz,
                                     Index oversampled, const Vector<double>& found,
                                     bool last_pass) {
  // rise_ratio() replays all the steps so far. Waiting until there are an eighth more keeps its
  // cost for each step bounded, however long the iteration is.
  constexpr Index kAlwaysReplayed = 64, kGrowth = 8;
  if (const double ratio = residual_ratio(ritz, found); ratio > 1) return ratio;
  const Index steps = std::ssize(lanczos.history());
  if (steps < next_replay_ && !last_pass && replayed_ratio_ > 1) return replayed_ratio_;
  next_replay_ = steps > kAlwaysReplayed ? steps + steps / kGrowth : 0;
  return replayed_ratio_ = rise_ratio(lanczos, ritz, oversampled, found);
}

// An error under kMinRtol is lost in the rounding of the values, so the residuals are tested. They
// also bound the errors of the vectors.
template <class S>
double ComponentRule<S>::residual_ratio(const RitzPairs& ritz, const Vector<double>& found) const {
  double ratio = 0;
  for (Index i = 0; i < found.size() && accuracy_.rtol < kMinRtol; ++i) {
    const double limit =
        std::max({accuracy_.rtol * found[i], kMinResidual * rounding_, tolerance(0)});
    ratio = std::max(ratio, ritz.residuals.col(i).norm() / limit);
  }
  return ratio;
}

// The same ratio for how far the values can still rise.
template <class S>
double ComponentRule<S>::rise_ratio(const BlockLanczos<S>& lanczos, const RitzPairs& ritz,
                                    Index oversampled, const Vector<double>& found) const {
  const double last = std::max(found[found.size() - 1], 0.0);
  const double gap = last - std::clamp(ritz.values[oversampled - 1], 0.0, last);
  // Probe just above the last wanted value, and at five depths in the eigenvalue gap below it.
  std::vector<double> probes{last + tolerance(last, error_)};
  for (const double depth : {0.1, 0.25, 0.45, 0.7, 1.0})
    probes.push_back(std::max(last - depth * gap, 1e-300));
  const Vector<double> amplified = amplification(lanczos.history(), probes, variance_);
  double ratio = kVisible / amplified[0], edge = last;
  if (!(ratio <= 1)) return ratio;

  // `edge` is the lowest probe at which an eigenvalue would have shown. It bounds those that are
  // still outside the basis.
  for (Index t = 1; t < amplified.size() && amplified[t] >= kVisible; ++t) edge = probes[t];
  const Vector<double> upper = upper_estimates(ritz, edge, 4 * rounding_);
  double excess = 0;
  for (Index i = 0; i < found.size(); ++i) {
    const double rise = std::max(upper[i] - found[i], 0.0);
    ratio = std::max(ratio, rise / (kErrorFraction * tolerance(found[i])));
    excess += rise;
  }
  if (accuracy_.eps < kInfinity) {
    const double limit =
        double(found.size()) * (floor_ + 16 * kEpsilon<double> * found[0]) + 1e-300;
    ratio = std::max(ratio,
                     excess / std::max(kErrorFraction * accuracy_.eps * (error_ - excess), limit));
  }
  return ratio <= 1 ? std::max(ratio, hidden_cluster_ratio(lanczos, found)) : ratio;
}

// The same ratio for eigenvalues hidden between those that were found. A cluster with more members
// than the block's width reveals its last ones late, and missing one costs up to its height above
// the last value.
template <class S>
double ComponentRule<S>::hidden_cluster_ratio(const BlockLanczos<S>& lanczos,
                                              const Vector<double>& found) const {
  const Index width = lanczos.width(), count = found.size();
  const double last = std::max(found[count - 1], 0.0), allowed = tolerance(last, error_);
  std::vector<double> probes;
  const Index half = ceil_div(width, 2);
  for (Index i = half; i + half < count && found[i] > last + allowed; i += half)
    probes.push_back(found[i]);
  Vector<double> ratios = Vector<double>::Zero(std::ssize(probes) + 1);
  parallel_ranges(std::ssize(probes), 4, [&](Index begin, Index end) {
    const Vector<double> amplified =
        amplification(lanczos.history(), {probes.begin() + begin, probes.begin() + end}, variance_);
    for (Index t = begin; t < end; ++t)
      ratios[t] = kVisible * std::min((probes[t] - last) / allowed, 1e4) / amplified[t - begin];
  });
  return ratios.maxCoeff();
}

template <class S>
Decision<S> ComponentRule<S>::test_convergence(const BlockLanczos<S>& lanczos,
                                               const LanczosState& state) {
  const Index width = lanczos.width(), size = lanczos.size();
  const bool narrow = is_narrow(width, state.wanted), last_pass = state.passes_left <= 0;
  Decision<S> decision;
  decision.ritz =
      lanczos.ritz_pairs(std::max(state.restart_size, narrow ? state.wanted + width : width));
  const RitzPairs& ritz = decision.ritz;

  // Locked vectors are deflated, but their rounding errors remain in each product.
  if (floor_ < 0) floor_ = a_.rounding_floor(lanczos.first());
  const double largest = std::max(ritz.values[0], 0.0);
  rounding_ = 2 * kEpsilon<S> * largest +
              (state.locked_energy > 0 ? std::sqrt(floor_) * std::sqrt(largest) / 8 : 0);

  const Spectrum found = last_pass ? lanczos.nystrom().spectrum
                         : narrow  ? Spectrum{ritz.values, ritz.vectors}
                                   : nystrom_in_ritz_span(ritz);
  const Index max_count = std::min(state.wanted, size);
  const double trace = a_.trace();
  // The Nyström approximation divides by the smallest Ritz values, and is too high if those are
  // only rounding errors.
  const bool nystrom_unsafe = last_pass && ritz.values.minCoeff() < kSafePivot * rounding_;
  const double rest = trace - state.locked_energy -
                      (nystrom_unsafe ? ritz.values : found.values).head(max_count).sum();
  const double rest_rounding = 8 * kEpsilon<S> * trace;
  decision.remainder = {trace, std::max(rest, 0.0) + rest_rounding, 2 * rest_rounding};
  error_ = std::max(rest - rest_rounding, 0.0);

  const Index resolved = count_resolved(ritz.values, max_count);
  const bool short_of_passes = resolved < state.wanted && state.passes_left <= kMinPassesPerRun;
  const Index oversampled = narrow ? resolved + width : width;
  const bool ready =
      oversampled <= size && (resolved == state.wanted || state.passes_left >= kMinPassesPerRun);
  if (ready)
    decision.error_ratio =
        error_ratio(lanczos, ritz, oversampled, found.values.head(resolved), last_pass);
  if (ready && narrow && !last_pass && fills_block(ritz.values, resolved, width)) {
    decision.next = Decision<S>::kStartAgain;
    if (width > kMaxThinWidth)
      decision.start = lanczos.combine(view(ritz.vectors).col_range(0, max_count));
  } else if (short_of_passes && !last_pass && !graded_ && !narrow && size == width &&
             4 * rounding_ > ritz.values[max_count - 1] / 8) {
    // Too few passes are left to lock the large values and run again. Restarting from the Nyström
    // vectors makes H = KᵀA K graded, which keeps its small values accurate.
    graded_ = true;
    decision.next = Decision<S>::kStartAgain;
    decision.start = lanczos.combine(view(lanczos.nystrom().spectrum.vectors));
  } else if (decision.error_ratio <= 1 || last_pass) {
    const Index count = last_pass ? max_count : resolved;
    decision.next = Decision<S>::kLock;
    decision.values = found.values.head(count);
    decision.vectors = lanczos.combine(view(found.vectors).col_range(0, count));
    if (count < state.wanted && !narrow)
      decision.start = lanczos.combine(view(found.vectors).col_range(count, width - count));
  }
  return decision;
}

}  // namespace rowspan::detail
