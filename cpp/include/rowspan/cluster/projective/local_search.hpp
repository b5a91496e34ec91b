// Local search for flats on a sample. A move adds flats, which splits costly clusters, and then
// drops the least useful ones, whose rows go to the others.
#pragma once

#include "rowspan/cluster/common/breathing.hpp"
#include "rowspan/cluster/common/seeding.hpp"
#include "rowspan/cluster/projective/refine.hpp"

namespace rowspan::detail {

struct LocalSearchPlan {
  Loss loss;
  int max_moves = 0;
  int patience = 0;   // consecutive moves that may fail
  StopCriteria stop;  // for each refinement
};

// Drops the `count` flats whose removal raises the cost least. `keeps_newest` protects the last
// `count`, so that the move is not simply undone. Two nearly equal flats each look useless while
// the other remains, so the flat nearest to a dropped one is protected too.
template <class S>
FlatSet<S> drop_least_useful(const Matrix<S>& x, FlatSet<S> flats, Index count, Loss loss,
                             bool keeps_newest) {
  Assign<S> pass = assignment_to(std::move(flats), loss);
  pass.computes_utilities = true;
  x.run(pass);
  const FlatSet<S>& all = pass.flats;
  Vector<double> utilities = pass.utilities;

  if (keeps_newest) utilities.tail(count).setConstant(kInfinity);
  std::vector<bool> dropped(all.count());
  for (Index done = 0; done < count; ++done) {
    Index least = -1, nearest = -1;
    for (Index f = 0; f < all.count(); ++f) {
      if (!dropped[f] && (least < 0 || utilities[f] < utilities[least])) least = f;
    }
    dropped[least] = true;
    const auto separation = [&](Index f) {
      return squared_distance(row_of(all.centers, f), row_of(all.centers, least), all.cols());
    };
    for (Index f = 0; f < all.count(); ++f) {
      if (!dropped[f] && (nearest < 0 || separation(f) < separation(nearest))) nearest = f;
    }
    utilities[nearest] = kInfinity;
  }
  FlatSet<S> kept = zero_flats<S>(all.count() - count, all.cols(), all.dim, all.affine);
  for (Index f = 0, next = 0; f < all.count(); ++f) {
    if (!dropped[f]) copy_flat(all, f, kept, next++);
  }
  return kept;
}

// True if every flat's rows would cost several times as much at their second nearest flat. Two
// flats that share a group fail this test, so passing it means that no flat is redundant. Clutter
// may still hide a better one.
template <class S>
bool well_separated(const Matrix<S>& x, const Clustering<S>& state, Loss loss) {
  constexpr double kSeparation = 2;  // a ratio of distances
  if (state.flats.count() < 2 || loss.has_clutter()) return false;
  Assign<S> pass = assignment_to(state.flats, loss);
  pass.computes_utilities = true;
  x.run(pass);
  const double least = (std::pow(kSeparation, loss.p) - 1) * pass.cost / pass.sizes.sum();
  return (pass.utilities.array() > least * pass.sizes.array()).all();
}

template <class S>
Clustering<S> local_search(const WeightedRows<S>& sample, FlatSet<S> start,
                           const LocalSearchPlan& search, Random random) {
  const Matrix<S> x = sample.matrix();
  // The refinement between adding and dropping flats.
  constexpr int kBriefPointSteps = 2, kBriefFlatSteps = 5;
  constexpr int kGreedyFailures = 4;
  const StopCriteria brief{
      std::min(search.stop.max_steps, start.dim == 0 ? kBriefPointSteps : kBriefFlatSteps),
      search.stop.tolerance};
  Breathing breathing(start.dim == 0 ? Breathing::first_breadth(start.count()) : 1, search.patience,
                      search.max_moves);
  Clustering<S> best = refine(x, std::move(start), search.loss, search.stop);
  Seeder<S> seeder(sample, search.loss, random);
  // Well separated clusters end the search early, but only after one failed move, which could have
  // found a group that has no flat.
  while (breathing.continues() && best.cost > 0 &&
         (breathing.failures() != 1 || !well_separated(x, best, search.loss))) {
    // For centres (dim = 0) the greedy candidate may be the same every time, so after some failures
    // take a random one.
    const bool greedy = best.flats.dim > 0 || breathing.failures() < kGreedyFailures;
    const Index breadth = breathing.breadth();
    FlatSet<S> more =
        refine(x, seeder.extend(best.flats, breadth, greedy), search.loss, brief).flats;
    Clustering<S> trial = refine(x,
                                 drop_least_useful(x, std::move(more), breadth, search.loss,
                                                   best.flats.dim > 0 || breathing.keeps_newest()),
                                 search.loss, search.stop);
    breathing.record(trial.cost < (1 - 2 * search.stop.tolerance) * best.cost);
    if (trial.cost < best.cost) best = std::move(trial);
  }
  return best;
}

}  // namespace rowspan::detail
