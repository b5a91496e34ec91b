// Projective clustering and robust subspaces: flats that minimise the sum of distance^p.
//
// Flats are found on a sample, by local search or from a graph, and then refined on all the data.
// Passes: 2 and those of the refinement. Memory: the sample and the flats.
#pragma once

#include "rowspan/api/projective.hpp"
#include "rowspan/cluster/common/buckets.hpp"
#include "rowspan/cluster/common/labelling.hpp"
#include "rowspan/cluster/common/underflow.hpp"
#include "rowspan/cluster/projective/sample_solver.hpp"

namespace rowspan {
namespace detail {

// The start for FlatsInit::kAuto and kSeeds.
template <class S>
FlatSet<S> searched_flats(Matrix<S>& x, const ProjectiveOptions& options, Random random) {
  const Index size = ProjectivePlan(options).sample_size(x);
  const Statistics<S> statistics =
      statistics_for_clustering(x, options.n_clusters, options.affine, size, random, options.p);
  const WeightedRows<S> uniform = weighted_rows(statistics.norms.sample);
  const Loss loss = loss_in_frame(options.p, options.max_distance, x.frame().scale);
  SampleSolver<S> solver(uniform, options, loss, random.fork("first"));
  solver.try_principal_flat();
  if (options.init == FlatsInit::kAuto) solver.try_graph();
  solver.try_seeds(options.n_init);
  FlatSet<S> flats = solver.best();
  if (statistics.norms.sample.complete() || loss.has_clutter()) return flats;

  // A uniform sample can miss small, distant groups. A second one, drawn by cost, includes them.
  // With max_distance, they are clutter.
  const Clustering<S> approximate = refine(uniform.matrix(), flats, options.p, {});
  const Assign<S> drawn =
      draw_by_sensitivity(x, approximate, options.p, size, random.fork("sensitive"));
  const WeightedRows<S> by_sensitivity = weighted_rows(drawn.sample);
  SampleSolver<S> second(by_sensitivity, options, loss, random.fork("second"));
  second.search_from(flats);
  second.try_principal_flat();
  if (drawn.cost > ProjectivePlan::kReseedCostRatio * approximate.cost) second.try_seeds(1);
  return second.best();
}

// The start for FlatsInit::kGraph.
template <class S>
FlatSet<S> graph_flats(Matrix<S>& x, const ProjectiveOptions& options, Random random) {
  const GraphPlan plan = ProjectivePlan(options).graph();
  const WeightedRows<S> sample =
      weighted_rows(statistics_for_clustering(x, options.n_clusters, options.affine,
                                              plan.max_rows(), random, options.p)
                        .norms.sample);
  const Indices labels = GraphStart<S>(sample, plan, random.fork("graph")).labels();
  return fit_flats(sample.block(), sample.weights, labels, plan.groups, plan.dim, plan.affine,
                   GraphPlan::kFitRtol);
}

// The start from init_labels. Fits evenly spaced rows of each label, so that a small group is
// fitted as well as a large one.
template <class S>
FlatSet<S> labelled_flats(Matrix<S>& x, const ProjectiveOptions& options) {
  const Index count = options.n_clusters,
              rows =
                  statistics_for_clustering(x, count, options.affine, 0, Random(), options.p).rows;
  require(std::ssize(options.init_labels) == rows, "init has ", options.init_labels.size(),
          " labels, but X has ", rows, " rows");
  for (const Index label : options.init_labels) {
    require(label >= -1 && label < count, "init has the label ", label, ", outside 0 to ",
            count - 1);
  }
  const Buckets groups(options.init_labels, count);
  Gather<S> chosen;
  Indices labels;
  for (Index f = 0; f < count; ++f) {
    const Index size = std::ssize(groups[f]),
                taken =
                    std::min(size, ProjectivePlan::kLabelledRowsPerDimension * (options.dim + 1));
    require(size > 0, "init has no row with the label ", f);
    for (Index t = 0; t < taken; ++t) chosen.wanted.push_back(groups[f][size * t / taken]);
    labels.resize(chosen.wanted.size(), f);
  }
  x.run(chosen);
  return fit_flats(chosen.rows().block(), chosen.weights(), labels, count, options.dim,
                   options.affine, GraphPlan::kFitRtol);
}

// The start from init_flats.
template <class S>
FlatSet<S> given_flats(Matrix<S>& x, const Flats<double>& given, const ProjectiveOptions& options) {
  require(given.centers.rows() == options.n_clusters && given.centers.cols() == x.cols() &&
              given.bases.rows() == options.n_clusters * options.dim &&
              (options.dim == 0 || given.bases.cols() == x.cols()),
          "init must have ", options.n_clusters, " flats of dimension ", options.dim, " in ",
          x.cols(), " columns");
  const Flats<S> start{converted<S>(given.centers), converted<S>(given.bases)};
  require(start.centers.allFinite() && start.bases.allFinite(), "init must be finite");
  require(options.affine || given.centers.isZero(0),
          "init has flats that leave the origin; give affine");
  statistics_for_clustering(x, options.n_clusters, options.affine, 0, Random(), options.p);
  FlatSet<S> flats = in_frame(start, x.frame());
  flats.affine = options.affine;
  return flats;
}

// May centre and scale x. The flats are in its new frame.
template <class S>
FlatSet<S> starting_flats(Matrix<S>& x, const ProjectiveOptions& options) {
  const Random random = Random(options.random_state).fork("flats");
  if (options.init_flats) return given_flats(x, *options.init_flats, options);
  if (!options.init_labels.empty()) return labelled_flats(x, options);
  return options.init == FlatsInit::kGraph ? graph_flats(x, options, random)
                                           : searched_flats(x, options, random);
}

}  // namespace detail

template <class S>
Flats<S> projective_clustering(const Matrix<S>& matrix, ProjectiveOptions options) {
  using namespace detail;
  require_flats(options.n_clusters, options.dim, matrix.rows(), matrix.cols());
  require_exponent(options.p);
  require_at_least("n_init", options.n_init.value_or(1), 1);
  require_at_least("max_iter", options.max_iter, 1);
  options.affine |= options.dim == 0;
  const bool searches =
      options.init != FlatsInit::kGraph && options.init_labels.empty() && !options.init_flats;
  require(searches || options.n_init.value_or(1) == 1,
          "n_init applies only to the starts 'auto' and 'seeds'");
  const bool is_least_squares =
      !loss_in_frame(options.p, options.max_distance).has_clutter() && options.p == 2;
  require(!options.max_distance || options.init != FlatsInit::kGraph || options.init_flats ||
              !options.init_labels.empty(),
          "the start 'graph' does not withstand clutter, so it takes no max_distance");
  // Points with p = 2 are k-means, whose default max_iter is three times that for flats.
  if (is_least_squares && options.dim == 0 && searches) {
    return kmeans(matrix, {.n_clusters = options.n_clusters,
                           .n_init = options.n_init.value_or(1),
                           .max_iter = int(std::min<Index>(3 * Index{options.max_iter},
                                                           std::numeric_limits<int>::max())),
                           .random_state = options.random_state});
  }
  // One flat with p = 2 is given by the SVD.
  if (is_least_squares && options.n_clusters == 1 && searches) {
    constexpr double kSvdEps = 1e-5;
    const Flats<S> fit =
        principal_flat(matrix, options.dim, options.affine, kSvdEps, options.random_state);
    Flats<S> flats = predict(matrix, fit);
    flats.passes += fit.passes;
    return flats;
  }
  require_memory_for_flats(matrix, options.n_clusters, options.dim);
  Matrix<S> x = matrix.recounted();
  FlatSet<S> start = starting_flats(x, options);
  Flats<S> flats = refine_to_result(x, std::move(start),
                                    loss_in_frame(options.p, options.max_distance, x.frame().scale),
                                    ProjectivePlan::final_stop(x, options));
  flats.max_distance = options.max_distance;
  require_no_underflow(matrix, x.frame().scale, flats);
  return flats;
}

template <class S>
Flats<S> fit_subspace(const Matrix<S>& x, const SubspaceOptions& options) {
  detail::require_rank("k", options.rank, x.rows(), x.cols());
  return projective_clustering(x, {.n_clusters = 1,
                                   .dim = options.rank,
                                   .affine = options.affine,
                                   .p = options.p,
                                   .max_iter = options.max_iter,
                                   .random_state = options.random_state});
}

}  // namespace rowspan
