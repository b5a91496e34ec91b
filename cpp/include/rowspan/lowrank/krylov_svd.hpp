// Block Krylov iteration that stops once its error is within 1 + eps of the optimum.
//
// The error it reports is a bound. The distance to the optimum is an estimate, made from rows
// drawn by residual in the first pass (Rademacher, Vempala and Wang's adaptive sampling).
// Passes: one for each block. Memory: a few d x width blocks, and the drawn rows.
#pragma once

#include "rowspan/lowrank/holdout.hpp"
#include "rowspan/lowrank/span_fit.hpp"
#include "rowspan/passes/survey.hpp"

namespace rowspan::detail {

template <class S>
class KrylovSvd {
 public:
  KrylovSvd(Matrix<S> x, const Goal& goal, Random random)
      : x_(std::move(x)), goal_(goal), random_(random) {}

  Fit<S> run(Dense<S> start) {
    width_ = start.cols();
    while (!done_) start = cycle(BlockKrylov<S>(std::move(start)));
    return std::move(fit_);
  }

 private:
  // The reported error may be this share above the true one before a pass is spent on it.
  static constexpr double kSlack = 0.035;

  // Iterates until done, or until a restart is due; then returns the next start.
  Dense<S> cycle(BlockKrylov<S> krylov);

  // The first pass of a cycle, which measures the rows' residuals and draws the holdout.
  Tally<S> open(BlockKrylov<S>& krylov) {
    FusedProduct<S> pass;
    pass.measures = true;
    const Index wanted = std::clamp<Index>(x_.rows() / 16, 256, 1024);
    pass.residuals.sample = {std::clamp<Index>(rows_within(x_, 32 << 20), 64, wanted),
                             random_.fork("holdout", x_.passes())};
    return krylov.step(x_, std::move(pass));
  }

  // What further passes would gain, if the gains go on shrinking as the last two did.
  double extrapolated_gain() const {
    const Index count = std::ssize(energies_);
    if (count < 3) return kInfinity;
    const double last = energies_[count - 1] - energies_[count - 2];
    const double before = energies_[count - 2] - energies_[count - 3];
    if (last <= 0) return 0;
    return last < before ? last * std::max(1.0, 3 * last / (before - last)) : kInfinity;
  }

  // How far rounding may have moved the error. Shifts of the leading columns do not reach it.
  static double rounding_in(const Nystrom& nystrom, Index rank) {
    Vector<double> shifts = nystrom.shifts;
    std::sort(shifts.begin(), shifts.end());
    return 8 * kEpsilon<S> * nystrom.cancelled + shifts.head(shifts.size() - rank).sum();
  }

  void finish(const BlockKrylov<S>& krylov, const Nystrom& nystrom, bool measure);

  Matrix<S> x_;
  Goal goal_;
  Random random_;
  Index width_ = 0;
  Fit<S> fit_;
  std::vector<double> energies_;    // of the leading vectors, after each pass of this cycle
  double first_noise_ = kInfinity;  // the rounding after the first pass of the latest cycle
  bool done_ = false;
};

template <class S>
Dense<S> KrylovSvd<S>::cycle(BlockKrylov<S> krylov) {
  const Index rank = goal_.rank, b = krylov.width();
  Tally<S> outside = open(krylov);
  const Holdout<S> holdout(std::exchange(outside.sample, {}));
  fit_.total = outside.sum + krylov.captured();
  const double floor = rounding_floor<S>(fit_.total);
  double inherent = 0;
  for (energies_.clear();; krylov.step(x_)) {
    const Nystrom nystrom = krylov.nystrom();
    const double error =
        std::max(outside.sum - krylov.captured(b) - squared_sum(nystrom.lookahead), 0.0) +
        tail_energy(nystrom.spectrum.values, rank);
    const double noise = rounding_in(nystrom, rank);
    // A restart grades the basis, which cuts the rounding until only the data's own is left.
    if (krylov.size() == b) {
      inherent = noise > first_noise_ / 2 ? noise : 0;
      first_noise_ = noise;
    }
    const double margin =
        noise + outside.rounding + 8 * kEpsilon<S> * (outside.sum + error) + floor / 16;
    fit_.error = error + margin;
    fit_.record(x_.passes());
    energies_.push_back(-error);

    const Shortfall shortfall = holdout.shortfall(krylov, nystrom, rank);
    const double excess = std::min(shortfall.excess, extrapolated_gain());
    const double optimum = std::max(error - shortfall.slack - excess, 0.0);
    const double allowed = 0.9 * std::max(goal_.eps, 16 * kEpsilon<S>) * optimum + floor;
    const bool trusted =
        noise <= std::max({allowed / 4, 64 * kEpsilon<S> * error, 2 * inherent}) + floor &&
        margin <= error / 4 + floor + 2 * inherent;
    auto [directions, missed] = krylov.size() == b && fit_.error > floor
                                    ? holdout.missed(krylov, nystrom, rank, random_.fork("missed"))
                                    : std::pair<Dense<S>, double>();
    fit_.converged = fit_.error <= 4 * floor || (trusted && excess + missed <= allowed);

    const bool loose = goal_.tight_error && shortfall.slack + margin > kSlack * error + 4 * floor;
    if (fit_.converged || x_.passes() + int(loose) >= goal_.max_passes) {
      finish(krylov, nystrom, loose && x_.passes() < goal_.max_passes);
      return {};
    }
    // Directions that the next block holds anyway need no restart.
    if (missed > std::max(allowed / 2, 2 * excess)) {
      return side_by_side(view(krylov.vectors(nystrom, width_)), view(directions));
    }
    if (!trusted || !krylov.has_room() || krylov.size() >= std::clamp<Index>(512, 3 * b, 12 * b)) {
      return krylov.vectors(nystrom, width_);
    }
  }
}

template <class S>
void KrylovSvd<S>::finish(const BlockKrylov<S>& krylov, const Nystrom& nystrom, bool measure) {
  done_ = true;
  if (!measure) {
    fit_.basis = krylov.vectors(nystrom, goal_.rank);
    fit_.singular_values = nystrom.spectrum.values.head(goal_.rank);
    return;
  }
  Fit<S> exact = fit_in_span(x_, krylov.vectors(nystrom, width_), goal_);
  fit_.basis = std::move(exact.basis);
  fit_.singular_values = std::move(exact.singular_values);
  fit_.error = exact.error;
  fit_.record(x_.passes());
}

}  // namespace rowspan::detail
