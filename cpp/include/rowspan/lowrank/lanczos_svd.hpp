// The SVD by block Lanczos iteration, run until the stopping rule accepts every component. Values
// that drown in the rounding of the largest are found by another run, clear of those before.
// Passes: one for each block. Memory: from four to thirteen d x width blocks.
#pragma once

#include <optional>

#include "rowspan/lowrank/stopping_rule.hpp"

namespace rowspan::detail {

// Spare columns set how fast the last components converge, and how soon a hidden one shows.
inline Index lanczos_width(Index rank) { return round_up(rank + 8 + rank / 8, kPanel); }

// In multiply-adds of a dense product in float. The reduction is bound by memory, and each vector
// costs two products in double.
inline double eigenproblem_work(double size, double vectors) {
  return size * size * (7 * size + 8 * vectors);
}

template <class S>
class LanczosSvd {
 public:
  // Gives up when it expects to need more than `budget` further passes, or has spent well
  // over that many.
  LanczosSvd(Matrix<S> x, const Accuracy& accuracy, Vector<double> column_energies, double budget,
             double pass_work, Random random)
      : x_(std::move(x)),
        accuracy_(accuracy),
        energies_(std::move(column_energies)),
        budget_(budget),
        pass_work_(pass_work),
        random_(random),
        locked_(x_.cols(), 0) {
    fit_.total = energies_.sum();
  }

  // `start` has lanczos_width() columns near the leading directions, or none.
  std::optional<Fit<S>> run(Dense<S> start) {
    while (values_.size() < accuracy_.rank) {
      if (!run_level(stirred(std::exchange(start, {})))) return {};
    }
    const double captured = values_.sum();
    set_components(fit_, std::move(locked_), values_, energies_);
    settle_error(fit_, x_, fit_.total - captured, 8 * kEpsilon<S> * captured + slack_,
                 accuracy_.max_passes);
    return std::move(fit_);
  }

 private:
  // A run always resolves values down to this share of its largest.
  static constexpr double kAlwaysResolved = 0.05;
  static constexpr Index kFewestBlocks = 3, kMostBlocks = 12, kCheapSize = 192;

  // The space is cut back before its eigenproblem costs much beside a pass.
  Index largest_space(Index width) const {
    Index blocks = std::max(kFewestBlocks, kCheapSize / width);
    while (blocks < kMostBlocks &&
           3 * eigenproblem_work(double((blocks + 1) * width), double(width)) <= pass_work_)
      ++blocks;
    return std::min(blocks * width, x_.cols() - values_.size() - width);
  }

  Dense<S> stirred(Dense<S> start) const {
    const Index width = lanczos_width(accuracy_.rank - values_.size());
    Dense<S> noise = noise_matrix<S>(x_.cols(), width, random_.fork("level", values_.size()));
    if (start.size() == 0) return noise;
    const Vector<S> lengths =
        weighted_squares(start, Vector<double>::Ones(x_.cols())).cwiseSqrt().template cast<S>();
    const Vector<S> factors = (lengths.array() > S(1e-30)).select(lengths.cwiseInverse(), 0);
    const S length = S(kStartNoise * std::sqrt(3 / double(x_.cols())));
    parallel_ranges(start.rows(), 2048, [&](Index begin, Index end) {
      for (Index j = begin; j < end; ++j)
        start.row(j) = start.row(j).cwiseProduct(factors.transpose()) + length * noise.row(j);
    });
    return start;
  }

  // The leading Ritz values, of those still wanted, that the iteration's rounding leaves alone.
  Index count_resolved(const Vector<double>& ritz, const Rounding& rounding) const {
    Index count = 1;
    while (values_.size() + count < accuracy_.rank &&
           (ritz[count] >= kAlwaysResolved * ritz[0] ||
            2 * rounding.noise <= accuracy_.allowed(ritz[count], rounding.floor)))
      ++count;
    return count;
  }

  // Judges from how fast the shortfall fell in the last pass.
  bool too_slow(double before, double now) {
    constexpr int kPassesToJudge = 3;  // the first two say little
    // Convergence speeds up, so the latest rate overstates the passes to come by about this much.
    constexpr double kPessimism = 3;
    const bool hopeless =
        now < before && std::log(now) > kPessimism * budget_ * std::log(before / now);
    ++spent_;
    return spent_ >= 1.5 * budget_ || (spent_ >= kPassesToJudge && hopeless);
  }

  bool run_level(Dense<S> start);
  void lock(Dense<S> vectors, const Vector<double>& values, bool polish);

  Matrix<S> x_;
  Accuracy accuracy_;
  Vector<double> energies_;
  double budget_, pass_work_;
  Random random_;
  Dense<S> locked_;
  Vector<double> values_;  // of the locked vectors
  double slack_ = 0;       // how much they may hold above those values
  int spent_ = 0;
  Fit<S> fit_;
};

template <class S>
bool LanczosSvd<S>::run_level(Dense<S> start) {
  BlockLanczos<S> lanczos(std::move(start), locked_);
  const Index b = lanczos.width(), wanted = accuracy_.rank - values_.size();
  const Index most = largest_space(b), kept = b + std::min(b, (most - 2 * b) / 4);
  Rounding rounding{rounding_floors<S>(left_columns(lanczos.next(), kPanel), energies_).mean()};
  Small leading;
  for (double shortfall = kInfinity, precision = 0;;) {
    lanczos.step(x_, precision, leading);
    const RitzPairs ritz = lanczos.ritz_pairs(lanczos.size() + b > most ? kept : b);
    const double largest = std::max(ritz.values[0], 0.0);
    // Locked directions leave the iteration, but their rounding stays in X times the block.
    rounding.noise = 2 * kEpsilon<S> * largest +
                     (values_.size() > 0 ? std::sqrt(rounding.floor) * std::sqrt(largest) / 8 : 0);
    const bool last = x_.passes() >= accuracy_.max_passes;
    const Index count = last ? wanted : count_resolved(ritz.values, rounding);
    precision = ritz.values[0] > 0 ? accuracy_.rtol * ritz.values[count - 1] / ritz.values[0] : 0;
    const HalfStep found = half_step(ritz, count, 4 * rounding.noise);
    const double outside = fit_.total - values_.sum() - found.values.sum();
    const Verdict verdict =
        judge(lanczos.history(), ritz, found.values, outside, x_.cols(), accuracy_, rounding);
    fit_.error = std::max(outside, 0.0) + 8 * kEpsilon<S> * fit_.total;
    fit_.record(x_.passes());

    if (verdict.shortfall <= 1 || last) {
      fit_.converged = verdict.shortfall <= 1 && count_resolved(ritz.values, rounding) == count;
      slack_ += verdict.excess;
      lock(lanczos.combine(found.inside, found.outside), found.values,
           count < wanted && x_.passes() + 1 < accuracy_.max_passes);
      return true;
    }
    if (too_slow(std::exchange(shortfall, verdict.shortfall), verdict.shortfall)) return false;
    leading = ritz.vectors;
    if (lanczos.size() + b > most) {
      lanczos.restart(ritz);
      leading.setIdentity(lanczos.size(), b);
    }
  }
}

// A pass of plain iteration makes each vector accurate relative to its own value, so that next to
// nothing of it leaks into the smaller ones.
template <class S>
void LanczosSvd<S>::lock(Dense<S> vectors, const Vector<double>& values, bool polish) {
  const std::span<const Dense<S>> before(&locked_, locked_.size() > 0 ? 1 : 0);
  orthonormalize(vectors, before);
  if (polish) {
    FusedProduct<S> pass;
    pass.basis = std::move(vectors);
    x_.run(pass);
    vectors = pass.product.take(x_.frame());
    orthonormalize(vectors, before);
  }
  locked_ = locked_.size() > 0 ? side_by_side(view(locked_), view(vectors)) : std::move(vectors);
  values_.conservativeResize(values_.size() + values.size());
  values_.tail(values.size()) = values;
}

}  // namespace rowspan::detail
