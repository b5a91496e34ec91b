// Converts between the public Flats, in the caller's units, and a FlatSet in a matrix's Frame.
#pragma once

#include "rowspan/api/flats.hpp"
#include "rowspan/linalg/parallel_products.hpp"
#include "rowspan/passes/assign/assign.hpp"
#include "rowspan/passes/columns/standardise.hpp"
#include "rowspan/passes/columns/statistics.hpp"

namespace rowspan::detail {

// Flats with their cost, in the units of a matrix's frame.
template <class S>
struct Clustering {
  FlatSet<S> flats;
  double cost = kInfinity;
  Vector<double> sizes{};
  int steps = 0;
  bool converged = true;
};

template <class S>
FlatSet<S> points_at(Dense<S> centers) {
  Dense<S> bases(0, centers.cols());
  return {std::move(centers), std::move(bases)};
}

template <class S>
void make_unit_centers(Dense<S>& centers) {
  parallel_ranges(centers.rows(), (1 << 18) / centers.cols(), [&](Index begin, Index end) {
    for (Index f = begin; f < end; ++f) {
      // A centre whose rows sum to zero has no direction, and any direction is equally good.
      if (centers.row(f).isZero(0)) centers(f, 0) = 1;
      Preparation<S>::make_unit(row_of(centers, f), centers.cols());
    }
  });
}

// From the caller's units to those of `frame`.
template <class S>
FlatSet<S> in_frame(const Flats<S>& flats, const Frame<S>& frame) {
  FlatSet<S> set{flats.centers, flats.bases, flats.dim()};
  set.bases.conservativeResize(flats.bases.rows(), flats.centers.cols());
  frame.preparation.to_prepared(set.centers);
  set.centers *= S(frame.scale);
  if (frame.centred()) set.centers.rowwise() -= frame.mean.transpose() * S(frame.scale);
  if (flats.metric == Metric::kCosine) make_unit_centers(set.centers);
  set.affine = set.dim == 0 || !set.centers.isZero(0);
  return set;
}

// The inverse of in_frame(), which also converts the cost.
template <class S>
Flats<S> out_of_frame(Clustering<S> found, const Frame<S>& frame, double p) {
  Flats<S> flats{std::move(found.flats.centers), std::move(found.flats.bases), p};
  if (frame.scale != 1) flats.centers /= S(frame.scale);
  if (frame.centred()) flats.centers.rowwise() += frame.mean.transpose();
  frame.preparation.to_caller(flats.centers);
  flats.cost = found.cost > 0 ? found.cost * std::pow(frame.scale, -p) : 0;
  flats.sizes = std::move(found.sizes);
  flats.iterations = found.steps;
  flats.converged = found.converged;
  return flats;
}

// Converting centres to the caller's units rounds them. This applies that rounding in advance, so
// that the labels are exact for the centres that are returned.
template <class S>
void round_as_returned(FlatSet<S>& flats, const Frame<S>& frame) {
  if (!frame.centred() && frame.preparation.origins.size() == 0) return;
  flats.centers =
      in_frame(out_of_frame<S>({points_at(std::move(flats.centers))}, frame, 2), frame).centers;
}

// For the cosine metric, converts the cost from ‖x - c‖² to 1 - cosine, which is half of it. Rows
// of zeros cost 1 and belong to the first centre.
template <class S>
Flats<S> in_metric(Flats<S> flats, Metric metric, double zero_row_weight) {
  flats.metric = metric;
  if (metric == Metric::kCosine) {
    flats.cost = flats.cost / 2 + zero_row_weight;
    flats.sizes[0] += zero_row_weight;
  }
  return flats;
}

inline Loss loss_in_frame(double p, std::optional<double> max_distance, double scale = 1) {
  const double limit = max_distance.value_or(kInfinity);
  require(limit > 0, "max_distance must be positive, got ", limit);
  return {p, limit * scale};
}

inline void require_flats(Index clusters, Index dim, Index rows, Index cols) {
  require_at_least("n_clusters", clusters, 1);
  require_at_least("dim", dim, 0);
  if (dim > 0) require_rank("dim", dim, rows, cols);
}

}  // namespace rowspan::detail
