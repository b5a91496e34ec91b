// k-means, in three stages that each start from the centres of the one before:
// 1. k-means++ picks a few seeds from a uniform sample.
// 2. Lloyd fits a second sample, drawn by sensitivity to those seeds.
// 3. Lloyd fits all the rows.
// If a narrow sketch captures enough of the data, all three run on the sketch, and the last runs
// again on the data.
// Passes: 3, and one for each step on all the rows. Memory: the sketch and the sample.
#pragma once

#include "rowspan/api/kmeans.hpp"
#include "rowspan/cluster/common/seeding.hpp"
#include "rowspan/cluster/common/underflow.hpp"
#include "rowspan/cluster/kmeans/sketch.hpp"
#include "rowspan/cluster/sizes/limited_fit.hpp"
#include "rowspan/passes/columns/compact.hpp"

namespace rowspan {
namespace detail {

template <class S>
class KMeansSolver {
 public:
  // solve() may centre and scale x.
  KMeansSolver(Matrix<S>& x, const KMeansOptions& options, Random random, Stage stage = {})
      : x_(x), options_(options), plan_{options, stage}, random_(random) {}

  // The answer is in the caller's units.
  Flats<S> solve() {
    Solution<S> fit = options_.init.size() > 0 ? from_init() : from_scratch();
    Flats<S> flats = out_of_frame(std::move(fit.clustering), x_.frame(), 2);
    flats.labels = std::move(fit.labels);
    flats.passes = x_.passes();
    return flats;
  }

  double zero_row_weight() const { return statistics_.zero_row_weight; }

 private:
  struct Start {
    Dense<S> centers;
    bool needs_growth = false;  // the centres are only seeds for search()
  };

  Solution<S> from_init();
  Solution<S> from_scratch();
  Solution<S> through_sketch(Projection<S> given);
  Start fit_sample(Random random);

  Solution<S> fit_all(Start start, Random random) const;

  void run_first_pass(Index sample_size, bool uniform) {
    statistics_ =
        statistics_for_clustering(x_, options_.n_clusters, true, sample_size, random_, 2, uniform);
  }

  Matrix<S>& x_;
  const KMeansOptions& options_;
  KMeansPlan plan_;
  Random random_;
  Statistics<S> statistics_;
};

template <class S>
auto KMeansSolver<S>::from_init() -> Solution<S> {
  const Dense<double>& init = options_.init;
  require(init.rows() == options_.n_clusters && init.cols() == x_.cols(), "init must have shape (",
          options_.n_clusters, ", ", x_.cols(), "), got (", init.rows(), ", ", init.cols(), ")");
  require(init.allFinite(), "init must be finite");
  run_first_pass(0, true);
  const Frame<S>& frame = x_.frame();
  Dense<double> centers = init;
  frame.preparation.to_prepared(centers);
  if (frame.centred()) centers.rowwise() -= frame.mean.transpose().template cast<double>();
  constexpr double kLimit = sizeof(S) == 4 ? 1e14 : 1e100;  // beyond all rows; its square is finite
  return fit_all({(centers * frame.scale).cwiseMax(-kLimit).cwiseMin(kLimit).template cast<S>()},
                 random_);
}

template <class S>
auto KMeansSolver<S>::from_scratch() -> Solution<S> {
  if (options_.sketches && options_.sketch) {
    // x is not centred here, so no vector of length d goes to or from remote rows before
    // lift_clusters().
    statistics_ = statistics_for_clustering(x_, options_.n_clusters, false, 0, random_);
    return through_sketch(named_sketch(x_, *options_.sketch, options_, random_));
  }
  if (plan_.first_sketch_size(x_) > 0) {
    // Sample by norm, so that a few distant rows get directions too.
    run_first_pass(plan_.direction_sample_size(x_), false);
    Dense<S> directions = sketch_directions(x_, statistics_, plan_, random_);
    if (directions.size() > 0) return through_sketch(projection_onto_rows(std::move(directions)));
    statistics_.norms.sample = uniform_sample(x_, KMeansPlan::seeding_sample_size(x_), random_);
  } else {
    run_first_pass(KMeansPlan::seeding_sample_size(x_), true);
  }
  Solution<S> best;
  for (int run = 0; run < options_.n_init; ++run) {
    const Random random = random_.fork("run", run);
    Solution<S> fit = fit_all(fit_sample(random), random);
    if (run == 0 || fit.clustering.cost < best.clustering.cost) best = std::move(fit);
  }
  return best;
}

template <class S>
auto KMeansSolver<S>::through_sketch(Projection<S> given) -> Solution<S> {
  statistics_.norms.sample = {};
  Dense<S> start;
  {
    auto [sketch, map] = projected_and_map(x_, std::move(given));
    sketch = sketch.prepared({.spherical = x_.frame().preparation.spherical});
    // An oblivious sketch is wide enough to be worth reducing again: Corollary 20 of Cohen and
    // others (see kmeans/sketch.hpp).
    KMeansOptions inner = options_;
    inner.sketches = map.method != ProjectionMethod::kBasis;
    inner.sketch = {};
    inner.sketch_size = {};
    inner.min_size = inner.max_size = {};
    Flats<S> found =
        KMeansSolver(sketch, inner, random_.fork("sketch"), {.is_sketch = true}).solve();
    start = lift_clusters(x_, points_at(std::move(found.centers)), std::move(map),
                          std::move(found.labels))
                .first;
  }
  return fit_all({std::move(start)}, random_);
}

template <class S>
Solution<S> KMeansSolver<S>::fit_all(Start start, Random random) const {
  const Index k = options_.n_clusters;
  const LloydPlan plan = plan_.for_rows(x_, statistics_, k);
  KMeansSteps<S> steps(x_, plan.neighbours, random.fork("steps"));
  // A stream's centres follow its new rows, however little that gains.
  if (plan_.stage.resumes) {
    steps.exact_step(std::move(start.centers));
    start.centers = steps.take_centers();
  }
  if (start.needs_growth) start.centers = search(steps, std::move(start.centers), plan);
  Solution<S> free = Lloyd<S>(steps, plan).run(std::move(start.centers));
  if (!limits_sizes(options_)) return free;
  const SizeLimits limits(options_, statistics_.rows);
  if (keeps_limits(free.labels, k, limits)) return free;
  Partition<S> partition = steps.take_partition();
  partition.rows.labels = std::move(free.labels);
  partition.clusters.centers = std::move(free.clustering.flats.centers);
  return LimitedFit<S>(x_, limits, plan, std::move(partition), random.fork("limited")).solve();
}

template <class S>
auto KMeansSolver<S>::fit_sample(Random random) -> Start {
  const bool spherical = x_.frame().preparation.spherical;
  WeightedRows<S> sample = weighted_rows(statistics_.norms.sample, spherical);
  FlatSet<S> seeds =
      Seeder<S>(sample, 2, random.fork("seeds"))
          .extend(zero_flats<S>(0, x_.cols(), 0, true), plan_.seeds(), !KMeansPlan::is_toy(x_));
  const SamplePlan training = plan_.for_sample(x_, statistics_);
  if (training.rows == 0) return {std::move(seeds.centers), true};
  if (!statistics_.norms.sample.complete()) {
    // A uniform sample can miss small, distant clusters. A second one, drawn by cost, includes
    // them.
    const Matrix<S> uniform = sample.matrix();
    KMeansSteps<S> steps(uniform, 0, random);
    steps.exact_step(std::move(seeds.centers));
    Clustering<S> approximate = steps.exact_step(steps.take_centers()).first;
    RowSample<S> drawn =
        draw_by_sensitivity(x_, approximate, 2, training.rows, random.fork("sensitive")).sample;
    drawn.sort_by_row();
    sample = weighted_rows(drawn, spherical);
    seeds = std::move(approximate.flats);
  }
  const Matrix<S> rows = sample.matrix();
  const LloydPlan plan = plan_.for_rows(rows, statistics_, training.clusters);
  KMeansSteps<S> steps(rows, plan.neighbours, random.fork("steps"));
  if (training.clusters < options_.n_clusters) {
    grow(steps, std::move(seeds.centers), training.clusters);
    return {steps.take_centers(), true};
  }
  Dense<S> centers = search(steps, std::move(seeds.centers), plan);
  if (!training.converges) return {std::move(centers)};
  return {Lloyd<S>(steps, plan).run(std::move(centers)).clustering.flats.centers};
}

inline void require_valid(const KMeansOptions& options) {
  require_at_least("n_clusters", options.n_clusters, 1);
  require_at_least("n_init", options.n_init, 1);
  require_at_least("max_iter", options.max_iter, 1);
  require_at_least("sketch_size", options.sketch_size.value_or(1), 1);
  require(options.tol.value_or(0) >= 0, "tol must not be negative");
}

inline Vector<double> weights_by_label(const Indices& labels, const double* weights, Index count) {
  Vector<double> sums = Vector<double>::Zero(count);
  for (Index i = 0; i < std::ssize(labels); ++i) sums[labels[i]] += weights[i];
  return sums;
}

template <class S>
Flats<S> fit_kmeans(const Matrix<S>& matrix, const KMeansOptions& options, Stage stage) {
  require(options.missing != Missing::kFit,
          "missing=\"fit\" applies only to svd; kmeans takes \"mean\"");
  Matrix<S> x = matrix;
  ColumnRules<S> rules =
      standardise(x, options.scale, options.missing, true, options.metric == Metric::kCosine);
  KMeansSolver<S> solver(x, options, Random(options.random_state).fork("kmeans"), stage);
  Flats<S> flats = solver.solve();
  flats.rules = std::move(rules);
  flats = in_metric(std::move(flats), options.metric, solver.zero_row_weight());
  require_no_underflow(matrix.silent(), x.frame().scale, flats);
  // With limits on the sizes, rows of zeros need not be in the first cluster.
  if (limits_sizes(options) && solver.zero_row_weight() > 0)
    flats.sizes = weights_by_label(flats.labels, x.weights().data(), options.n_clusters);
  return flats;
}

// The same, with no work for the empty columns of a sparse matrix, where the centres are zero.
template <class S>
Flats<S> fit_used_columns(const Matrix<S>& x, KMeansOptions options, Stage stage) {
  const bool needs_all = options.scale || options.missing != Missing::kError || options.sketch ||
                         (options.init.size() > 0 && !stage.resumes);
  const Indices used = needs_all ? Indices() : few_used_columns(x);
  if (used.empty()) return fit_kmeans(x, options, stage);
  if (options.init.size() > 0) options.init = options.init(Eigen::all, used).eval();
  Flats<S> flats = fit_kmeans(with_only_columns(x, used), options, stage);
  Dense<S> centers = zeros<S>(options.n_clusters, x.cols());
  centers(Eigen::all, used) = flats.centers;
  flats.centers = std::move(centers);
  flats.bases.resize(0, x.cols());
  return flats;
}

}  // namespace detail

template <class S>
Flats<S> kmeans(const Matrix<S>& matrix, const KMeansOptions& options) {
  using namespace detail;
  require_valid(options);
  require(!limits_sizes(options) || matrix.local(),
          "min_size and max_size need the rows in this process, as their labels depend on one "
          "another; give an array or a file in place of a Dask array");
  require_memory_for_flats(matrix, options.n_clusters, 0);
  if (limits_sizes(options) && matrix.rows() != kUnknownRows)
    std::ignore = SizeLimits(options, matrix.rows());
  return fit_used_columns(matrix.recounted(), options, {});
}

}  // namespace rowspan
