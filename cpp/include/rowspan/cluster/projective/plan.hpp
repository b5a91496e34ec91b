// The sizes and thresholds of projective clustering, from its options and the matrix's shape.
#pragma once

#include "rowspan/api/projective.hpp"
#include "rowspan/cluster/projective/graph_start.hpp"
#include "rowspan/cluster/projective/local_search.hpp"

namespace rowspan::detail {

struct ProjectivePlan {
  Index count, dim;
  bool affine, has_clutter;

  // Seed again if the cost on all rows exceeds the uniform sample's estimate by this factor.
  static constexpr double kReseedCostRatio = 1.25;
  // Skip the local search from seeds that cost this many times the best so far.
  static constexpr double kSkipCostRatio = 1.15;
  // With init_labels, a flat is fitted to at most this many rows for each dimension.
  static constexpr Index kLabelledRowsPerDimension = 256;
  // Loose SVD tolerances: the sample's leading directions need only contain the flats.
  static constexpr double kSpanEps = 0.2, kSpanRtol = 0.3;

  // A projection shortens distances, and clutter takes its directions. So with max_distance, a
  // sample up to this wide is searched as it is.
  static constexpr Index kMaxColsInClutter = 1024;

  // While under this fraction of the rows is clutter, local search draws its candidates from what
  // is left often enough, and one run suffices.
  static constexpr double kLittleClutter = 0.25;

  explicit ProjectivePlan(const ProjectiveOptions& options)
      : count(options.n_clusters),
        dim(options.dim),
        affine(options.affine),
        has_clutter(options.max_distance) {}

  GraphPlan graph() const { return {count, dim, affine}; }

  // If the sample would be a third of x or more, use all of x: it costs little more, and has no
  // sampling error.
  template <class S>
  Index sample_size(const Matrix<S>& x) const {
    constexpr Index kRowsPerDimension = 40, kMinPerDimension = 4, kMinRows = 2048,
                    kWholeMatrixFactor = 3, kBytes = 64 << 20;
    const Index dimensions = count * (dim + 1),
                usual = std::max(kRowsPerDimension * dimensions, kMinRows);
    const Index wanted = x.rows() != kUnknownRows && x.rows() <= kWholeMatrixFactor * usual
                             ? kWholeMatrixFactor * usual
                             : usual;
    return std::max(std::min(wanted, rows_within(x, kBytes)), kMinPerDimension * dimensions);
  }

  // The dimension of the reduced sample: what the flats span plus a few, capped for speed.
  Index span_width() const {
    constexpr Index kUsualMaxWidth = 256, kFlats = 4, kSpare = 8;
    return round_up(
        std::min(count * (dim + Index{affine}), std::max(kUsualMaxWidth, kFlats * dim)) + kSpare,
        kPanel);
  }

  // Enough moves to replace each flat a few times.
  LocalSearchPlan search(Loss loss) const {
    constexpr Index kMovesPerFlat = 4, kMaxMoves = 200, kMaxPatience = 16;
    constexpr int kSteps = 25;
    constexpr double kSearchTolerance = 2e-4;
    return {loss,
            int(std::min(kMovesPerFlat * (count + 1), kMaxMoves)),
            int(std::min(count + 2, kMaxPatience)),
            {kSteps, kSearchTolerance}};
  }

  // For the final refinement. On a small matrix, steps are cheap enough to converge fully.
  template <class S>
  static StopCriteria final_stop(const Matrix<S>& x, const ProjectiveOptions& options) {
    constexpr double kTolerance = 5e-5, kTinyTolerance = 1e-8, kFewValues = 1e5;
    if (double(x.rows()) * double(x.cols()) < kFewValues) return {options.max_iter, kTinyTolerance};
    return {.max_steps = options.max_iter,
            .tolerance = kTolerance,
            .watches_labels = options.init == FlatsInit::kGraph};
  }

  // The default n_init: as many runs as take about a tenth of a second.
  int runs(Index rows, Index cols) const {
    constexpr double kWork = 1e8, kMaxRuns = 6;
    const double step = double(rows) * double(cols + kPanel) * double((count + 4) * (dim + 1));
    return int(std::clamp(kWork / (step * search(2).patience), 1.0, kMaxRuns));
  }
};

}  // namespace rowspan::detail
