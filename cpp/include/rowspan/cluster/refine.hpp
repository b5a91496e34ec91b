// Alternates assignment and refitting, and never ends above the cost that it began with. For
// points and p = 2 this is Lloyd's algorithm; for other p, rows are reweighted at each step.
// Passes: one for each step. Memory: a few copies of the flats, and 17 numbers a row for bounds.
#pragma once

#include "rowspan/cluster/flats.hpp"
#include "rowspan/cluster/label_watch.hpp"
#include "rowspan/cluster/refit.hpp"

namespace rowspan::detail {

struct Schedule {
  int max_steps = 0;
  double tolerance = 0;             // stop when a step gains less than this share of the cost
  bool minds_weak_signals = false;  // or less of it, where the centres explain next to none of it
  bool for_labels = false;          // or, outside Lloyd's algorithm, when the labels have settled
};

// Where noise makes up nearly all of the cost, steps that still matter gain a tiny share of it.
template <class S>
double cost_at_stake(const Clustering<S>& state) {
  constexpr double kNoiseForSignal = 8, kLeastShare = 1e-3;
  const Dense<S>& centers = state.flats.centers;
  const double weight = state.sizes.sum();
  const Index slab = round_up(kTaskValues / centers.rows() + 1, kPanel);
  Vector<double> explained = Vector<double>::Zero(ceil_div(centers.cols(), slab));
  parallel_ranges(centers.cols(), slab, [&](Index begin, Index end) {
    Vector<S> mean = Vector<S>::Zero(end - begin);
    for (Index f = 0; f < centers.rows(); ++f)
      add_scaled(mean.data(), S(state.sizes[f] / weight), row_of(centers, f) + begin, mean.size());
    double sum = 0;
    for (Index f = 0; f < centers.rows(); ++f)
      sum +=
          state.sizes[f] * squared_distance(row_of(centers, f) + begin, mean.data(), mean.size());
    explained[begin / slab] = sum;
  });
  return std::clamp(kNoiseForSignal * explained.sum(), kLeastShare * state.cost, state.cost);
}

// Moves flats without rows onto distinct rows drawn by their cost. False if there are none.
template <class S>
bool revive_empty(const Matrix<S>& x, Clustering<S>& state, double p, Random random) {
  const Index empty = (state.sizes.array() == 0).count();
  if (empty == 0 || state.cost == 0) return false;
  Assign<S> pass = assignment_to(state.flats, p);
  pass.sample = {2 * empty + 8, random};
  x.run(pass);
  const RowSet<S> drawn = pass.sample.rows();
  FlatSet<S>& flats = state.flats;
  Dense<S> row(1, x.cols());
  Indices revived;
  for (Index f = 0, next = 0; f < flats.count(); ++f) {
    for (bool placed = state.sizes[f] > 0; !placed && next < drawn.rows(); ++next) {
      drawn.block().copy_row(next, row.data());
      const auto repeats = [&](Index other) { return flats.centers.row(other) == row; };
      placed = !flats.affine || std::none_of(revived.begin(), revived.end(), repeats);
      if (!placed) continue;
      revived.push_back(f);
      if (flats.affine) {
        flats.centers.row(f) = row;
      } else {
        write_basis(drawn.block().slice(next, drawn.rows() - next), flats.dim,
                    row_of(flats.bases, f * flats.dim));
      }
    }
  }
  return !revived.empty();
}

// Rounds centres as a centred frame's caller will, so that labels hold for what the caller gets.
template <class S>
void round_as_returned(FlatSet<S>& flats, const Frame<S>& frame) {
  if (!frame.centred() && frame.preparation.origins.size() == 0) return;
  flats.centers =
      in_frame(out_of_frame<S>({points_at(std::move(flats.centers))}, frame, 2), frame).centers;
}

template <class S>
class Refiner {
 public:
  // `labels`, if given, receives the labels of the result.
  Refiner(Matrix<S> x, double p, Indices* labels) : x_(std::move(x)), p_(p), labels_(labels) {}

  Clustering<S> run(FlatSet<S> flats, const Schedule& schedule) {
    if (flats.dim == 0 && flats.count() > kPanel && flats.count() <= FlatTable<S>::kManyPoints &&
        !x_.sparse() && x_.local() && schedule.max_steps > 0) {
      bounds_.emplace(x_.rows());
    }
    return flats.dim == 0 && p_ == 2 ? lloyd(std::move(flats), schedule)
                                     : descend(std::move(flats), schedule);
  }

 private:
  static constexpr int kMostRevivals = 8;
  static constexpr double kOvershoot = 1.8;

  Clustering<S> measure(FlatSet<S> flats, Refit<S>* refit) {
    const bool spherical = x_.frame().preparation.spherical;
    if (spherical) make_unit_centers(flats.centers);
    round_as_returned(flats, x_.frame());
    Assign<S> pass = assignment_to(std::move(flats), p_);
    pass.accumulates = refit != nullptr;
    pass.reweighting = reweighting_;
    pass.labels = labels_;
    pass.watch_every = watch_ ? watch_->spacing() : 0;
    if (bounds_) {
      bounds_->move_to(pass.flats.centers);
      pass.bounds = &*bounds_;
    }
    x_.run(pass);
    if (watch_) watch_->see(std::move(pass.watched));
    if (refit) *refit = Refit<S>(pass, x_.sparse());
    if (refit && spherical) refit->onto_sphere(pass.flats.centers);
    return {std::move(pass.flats), pass.cost, std::move(pass.sizes), steps_};
  }

  bool revive(Clustering<S>& state) {
    if (revivals_ == kMostRevivals || !revive_empty(x_, state, p_, Random(steps_))) return false;
    ++revivals_;
    return true;
  }

  Clustering<S> lloyd(FlatSet<S> flats, const Schedule& schedule);
  Clustering<S> descend(FlatSet<S> flats, const Schedule& schedule);

  Matrix<S> x_;
  double p_;
  Indices* labels_;
  std::optional<Bounds<S>> bounds_;
  std::optional<LabelWatch> watch_;
  Reweighting reweighting_;
  int steps_ = 0, revivals_ = 0;
};

// While rows keep changing hands, centres overshoot their means. Any length under 2 still lowers
// the cost, and this one about halves the number of steps.
template <class S>
Clustering<S> Refiner<S>::lloyd(FlatSet<S> flats, const Schedule& schedule) {
  double gain = 0, expected = 0, previous = kInfinity;
  for (Refit<S> refit;; ++steps_) {
    const bool last = steps_ == schedule.max_steps;
    Clustering<S> state = measure(std::move(flats), last ? nullptr : &refit);
    if (last) return state;
    const double little =
        schedule.tolerance * (schedule.minds_weak_signals ? cost_at_stake(state) : state.cost);
    const bool changing = expected - state.cost > std::max(gain / 8, 8 * little);
    const double length = changing && steps_ + 1 < schedule.max_steps ? kOvershoot : 1;
    gain = refit.gain_of_points();
    const bool settled = gain <= little || state.cost >= previous;
    previous = state.cost;
    if (!revive(state) && settled) return state;
    expected = state.cost - gain * (1 - square(length - 1));
    flats = std::move(state.flats);
    refit.apply(flats, length);
  }
}

template <class S>
Clustering<S> Refiner<S>::descend(FlatSet<S> flats, const Schedule& schedule) {
  constexpr double kLeastSmoothing = sizeof(S) == 4 ? 1e-8 : 1e-14;
  if (schedule.for_labels) watch_.emplace(x_.rows());
  Refit<S> refit, next_refit;
  const auto reweigh = [&](const Clustering<S>& state, double smoothing) {
    const double typical = std::pow(state.cost / state.sizes.sum(), 2 / p_);
    reweighting_ = {typical > 0 ? typical : 1, std::max(smoothing, kLeastSmoothing)};
  };
  // Rows that a starting flat passes through would pin it down, so the smoothing starts high.
  if (p_ != 2) reweigh(measure(flats, nullptr), 0.01);
  Clustering<S> best = measure(std::move(flats), &refit);
  // Overshooting pays only while rows change hands, which they seldom do in the last stage.
  constexpr double kChangingShare = 1e-3;
  bool may_overshoot = p_ == 2;
  double length = may_overshoot && !labels_ ? kOvershoot : std::min(1.0, 1 / (p_ - 1));
  int failures = 0;
  while (steps_++ < schedule.max_steps && best.cost > 0 && failures < (p_ == 2 ? 2 : 3)) {
    Clustering<S> trial = best;
    revive(trial);
    refit.apply(trial.flats, length);
    reweigh(best, reweighting_.smoothing / 8);
    trial = measure(std::move(trial.flats), &next_refit);
    if (!(trial.cost <= best.cost)) {
      ++failures;
      may_overshoot = false;
      length = length > 1 ? 1 : length / 4;
      continue;
    }
    const double gain = best.cost - trial.cost;
    const bool settled = gain <= schedule.tolerance * length * trial.cost ||
                         (watch_ && watch_->settled(gain / trial.cost));
    const bool changing =
        (trial.sizes - best.sizes).template lpNorm<1>() > kChangingShare * best.sizes.sum();
    failures = 0;
    best = std::move(trial);
    std::swap(refit, next_refit);
    // An overshoot swings about the fit, and a plain step lands on it.
    if (settled && length <= 1) break;
    may_overshoot &= !settled && steps_ + 1 < schedule.max_steps;
    length = may_overshoot && changing ? kOvershoot : std::min(length, 1.0);
  }
  return failures > 0 && labels_ ? measure(std::move(best.flats), nullptr) : best;
}

template <class S>
Clustering<S> refine(const Matrix<S>& x, FlatSet<S> flats, double p, const Schedule& schedule,
                     Indices* labels = nullptr) {
  return Refiner<S>(x, p, labels).run(std::move(flats), schedule);
}

// The last stage of a clustering: refines on all of x, and answers in the caller's units.
template <class S>
Flats<S> finish(const Matrix<S>& x, FlatSet<S> start, double p, const Schedule& schedule) {
  Indices labels;
  Flats<S> flats = out_of_frame(refine(x, std::move(start), p, schedule, &labels), x.frame(), p);
  flats.labels = std::move(labels);
  flats.passes = x.passes();
  return flats;
}

}  // namespace rowspan::detail
