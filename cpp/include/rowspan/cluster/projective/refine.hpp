// Alternates assignment and refitting of flats (k-subspaces), and never ends above the starting
// cost. For p ≠ 2 it is iteratively reweighted least squares.
// Passes: one for each step. Memory: a few copies of the flats.
#pragma once

#include "rowspan/cluster/common/flats.hpp"
#include "rowspan/cluster/common/label_watch.hpp"
#include "rowspan/cluster/common/reseeding.hpp"

namespace rowspan::detail {

struct StopCriteria {
  int max_steps = 0;
  double tolerance = 0;         // stop when a step gains less than this fraction of the cost
  bool watches_labels = false;  // also stop when the labels no longer change
};

template <class S>
class Refiner {
 public:
  // `labels`, if given, receives the labels of the result.
  Refiner(Matrix<S> x, Loss loss, Indices* labels)
      : x_(std::move(x)), loss_(loss), labels_(labels) {}

  Clustering<S> run(FlatSet<S> flats, const StopCriteria& stop);

 private:
  static constexpr int kMaxReseeds = 8;
  // For p ≠ 2: Reweighting::smoothing at first, and its divisor at each step.
  static constexpr double kFirstSmoothing = 0.01, kSmoothingDecay = 8;

  // One assignment pass. `refit`, if given, receives its moments.
  Clustering<S> measure(FlatSet<S> flats, Refit<S>* refit) {
    round_as_returned(flats, x_.frame());
    Assign<S> pass = assignment_to(std::move(flats), loss_);
    pass.computes_moments = refit != nullptr;
    pass.reweighting = reweighting_;
    pass.labels = labels_;
    pass.label_sample_stride = watch_ ? watch_->stride() : 0;
    x_.run(pass);
    if (watch_) watch_->record(std::move(pass.sampled_labels));
    if (refit) *refit = Refit<S>(pass, x_.sparse());
    return {std::move(pass.flats), pass.cost, std::move(pass.sizes), steps_};
  }

  void reseed(Clustering<S>& state) {
    if (state.sizes.minCoeff() > 0 || reseeds_++ >= kMaxReseeds) return;
    Assign<S> pass = assignment_to(state.flats, loss_);
    pass.sample = {rows_for_reseeding(state.sizes), Random(steps_)};
    x_.run(pass);
    reseed_empty(state, pass.sample.rows().block());
  }

  Matrix<S> x_;
  Loss loss_;
  Indices* labels_;
  std::optional<LabelWatch> watch_;
  Reweighting reweighting_;
  int steps_ = 0, reseeds_ = 0;
};

template <class S>
Clustering<S> Refiner<S>::run(FlatSet<S> flats, const StopCriteria& stop) {
  constexpr double kMinSmoothing = sizeof(S) == 4 ? 1e-8 : 1e-14;
  if (stop.watches_labels) watch_.emplace(x_.rows());
  Refit<S> refit, next_refit;
  const auto reweight = [&](const Clustering<S>& state, double smoothing) {
    const double typical = std::pow(state.cost / state.sizes.sum(), 2 / loss_.p);
    reweighting_ = {typical > 0 ? typical : 1, std::max(smoothing, kMinSmoothing)};
  };
  // A row on a starting flat would get a huge weight and hold it there, so smoothing starts high.
  if (loss_.p != 2) reweight(measure(flats, nullptr), kFirstSmoothing);
  Clustering<S> best = measure(std::move(flats), &refit);
  // Over-relaxation helps only while rows change flats, which is rare in the final refinement.
  constexpr double kChangingFraction = 1e-3;
  bool may_over_relax = loss_.p == 2;
  double length = may_over_relax && !labels_ ? kOverRelaxation : std::min(1.0, 1 / (loss_.p - 1));
  int failures = 0;  // consecutive steps that raised the cost; each shortens the next
  bool converged = false;
  const auto stuck = [&] { return best.cost == 0 || failures >= (loss_.p == 2 ? 2 : 3); };
  while (steps_++ < stop.max_steps && !stuck()) {
    Clustering<S> trial = best;
    reseed(trial);
    refit.apply(trial.flats, length);
    reweight(best, reweighting_.smoothing / kSmoothingDecay);
    trial = measure(std::move(trial.flats), &next_refit);
    if (!(trial.cost <= best.cost)) {
      ++failures;
      may_over_relax = false;
      length = length > 1 ? 1 : length / 4;
      continue;
    }
    const double gain = best.cost - trial.cost;
    converged = gain <= stop.tolerance * length * trial.cost ||
                (watch_ && watch_->converged(gain / trial.cost));
    const bool changing =
        (trial.sizes - best.sizes).template lpNorm<1>() > kChangingFraction * best.sizes.sum();
    failures = 0;
    best = std::move(trial);
    std::swap(refit, next_refit);
    // Over-relaxed steps oscillate about the optimum, so finish with a plain one.
    if (converged && length <= 1) break;
    may_over_relax &= !converged && steps_ + 1 < stop.max_steps;
    length = may_over_relax && changing ? kOverRelaxation : std::min(length, 1.0);
  }
  if (failures > 0 && labels_) best = measure(std::move(best.flats), nullptr);
  best.converged = converged || stuck();
  return best;
}

template <class S>
Clustering<S> refine(const Matrix<S>& x, FlatSet<S> flats, Loss loss, const StopCriteria& stop,
                     Indices* labels = nullptr) {
  return Refiner<S>(x, loss, labels).run(std::move(flats), stop);
}

// The last stage of a clustering: refines on all of x, and converts to the caller's units.
template <class S>
Flats<S> refine_to_result(const Matrix<S>& x, FlatSet<S> start, Loss loss,
                          const StopCriteria& stop) {
  Indices labels;
  Flats<S> flats =
      out_of_frame(refine(x, std::move(start), loss, stop, &labels), x.frame(), loss.p);
  flats.labels = std::move(labels);
  flats.passes = x.passes();
  return flats;
}

}  // namespace rowspan::detail
