// k-means. Few centres: sketch, seed and search on a sample, run Lloyd on the sketch, refine on the
// data. Many centres: seed a few, grow and settle them among neighbours, and assign exactly.
// Passes: 3 and those of the steps. Memory: the sketch, n x its size, or a sample to train on.
#pragma once

#include "rowspan/cluster/kmeans_sketch.hpp"
#include "rowspan/cluster/many_centers.hpp"
#include "rowspan/cluster/training_rows.hpp"

namespace rowspan {
namespace detail {

template <class S>
class CenterFinder {
 public:
  // Leaves x in the frame of the centres. A sketch has no later stage to run Lloyd on it.
  CenterFinder(Matrix<S>& x, const KMeansOptions& options, Random random, bool is_sketch = false)
      : x_(x),
        options_(options),
        random_(random),
        is_sketch_(is_sketch),
        exact_steps_(options.max_iter) {}

  FlatSet<S> find() {
    if (options_.init.size() > 0) return from_given();
    if (options_.sketches && options_.sketch) {
      // Nothing of length d travels before the lift, so x is not centred here.
      first_ = survey_for_clustering(x_, options_.n_clusters, false, 0, random_);
      return through_sketch(named_sketch(x_, *options_.sketch, options_, random_));
    }
    if (first_sketch_size(x_, options_) > 0) {
      // Rows drawn by norm, so that a few far ones get directions too.
      survey_first(std::min(options_.n_clusters, KMeansPlan::kMostFew), false);
      Dense<S> directions = sketch_directions(x_, first_, options_, random_);
      if (directions.size() > 0) return through_sketch(onto_rows(std::move(directions)));
      first_.norms.sample =
          uniform_sample(x_, KMeansPlan::seeding_sample_size(x_, seeded_count()), random_);
    } else {
      survey_first(seeded_count(), true);
    }
    return best_of_runs();
  }

  // The steps on all of x that should follow.
  Schedule last_schedule() const {
    Schedule schedule =
        KMeansPlan::schedule(x_, options_, KMeansPlan::last_tolerance(x_, options_));
    if (!options_.tol && schedule.tolerance > KMeansPlan::kStandstill)
      schedule.max_steps = exact_steps_;
    return schedule;
  }

  int steps() const { return steps_; }
  double blank_weight() const { return first_.blank_weight; }

 private:
  // Steps among neighbours are dense, so wide sparse rows take them only through a sketch.
  bool many() const {
    return KMeansPlan::many(options_) &&
           !(x_.sparse() && x_.cols() >= KMeansPlan::kLeastReduction * KMeansPlan::kSparseSketch);
  }
  Index seeded_count() const { return many() ? KMeansPlan::kFirstCenters : options_.n_clusters; }

  void survey_first(Index seeds, bool uniform) {
    first_ = survey_for_clustering(x_, options_.n_clusters, true,
                                   KMeansPlan::seeding_sample_size(x_, seeds), random_, 2, uniform);
  }

  FlatSet<S> from_given();
  FlatSet<S> through_sketch(Projection<S> given);
  FlatSet<S> best_of_runs();
  FlatSet<S> seed(Random random) const;
  Clustering<S> train_many(const Clustering<S>& start, Random random);

  Matrix<S>& x_;
  const KMeansOptions& options_;
  Random random_;
  bool is_sketch_;
  Survey<S> first_;
  int exact_steps_, steps_ = 0;
};

template <class S>
FlatSet<S> CenterFinder<S>::from_given() {
  const Small& init = options_.init;
  require(init.rows() == options_.n_clusters && init.cols() == x_.cols(), "init must have shape (",
          options_.n_clusters, ", ", x_.cols(), "), got (", init.rows(), ", ", init.cols(), ")");
  require(init.allFinite(), "init must be finite");
  first_ = survey_for_clustering(x_, options_.n_clusters, true, 0, Random());
  const Frame<S>& frame = x_.frame();
  Small centers = init;
  frame.preparation.to_prepared(centers);
  if (frame.centred()) centers.rowwise() -= frame.mean.transpose().template cast<double>();
  const double far = sizeof(S) == 4 ? 1e14 : 1e100;  // beyond all rows, yet with a finite square
  FlatSet<S> given =
      points_at<S>((centers * frame.scale).cwiseMax(-far).cwiseMin(far).template cast<S>());
  if (!many() || options_.max_iter == 1) return given;
  // Nothing is known of these centres, so a sample for them is a nearly uniform one.
  const Vector<double> sizes =
      Vector<double>::Constant(init.rows(), first_.weight / double(init.rows()));
  return train_many({std::move(given), first_.total, sizes}, random_).flats;
}

template <class S>
FlatSet<S> CenterFinder<S>::through_sketch(Projection<S> given) {
  first_.norms.sample = {};
  auto [sketch, map] = projected_and_map(x_, std::move(given));
  sketch = sketch.prepared({.spherical = x_.frame().preparation.spherical});
  // An oblivious sketch is wide enough to be worth reducing again: the paper's Corollary 20.
  KMeansOptions inner = options_;
  inner.sketches = map.method != ProjectionMethod::kBasis;
  inner.sketch = {};
  inner.sketch_size = {};
  Clustering<S> found{CenterFinder(sketch, inner, random_.fork("sketch"), true).find()};
  if (KMeansPlan::many(options_))
    exact_steps_ = std::min(options_.max_iter, KMeansPlan::kStepsAfterSketch);
  return lift_centers(x_, points_at(out_of_frame(std::move(found), sketch.frame(), 2).centers),
                      std::move(map));
}

template <class S>
FlatSet<S> CenterFinder<S>::best_of_runs() {
  const double tolerance =
      is_sketch_ ? KMeansPlan::kSketchTolerance : KMeansPlan::kRestartTolerance;
  Clustering<S> best;
  for (int run = 0; run < options_.n_init; ++run) {
    const Random random = random_.fork("run", run);
    FlatSet<S> seeds = seed(random);
    if (!many() && options_.n_init == 1 && !is_sketch_) return seeds;
    Clustering<S> found =
        many() ? train_many(
                     refine(weighted_rows(first_.norms.sample).matrix(), std::move(seeds), 2, {}),
                     random)
               : refine(x_, std::move(seeds), 2, KMeansPlan::schedule(x_, options_, tolerance));
    if (run == 0 || found.cost < best.cost) best = std::move(found);
  }
  return std::move(best.flats);
}

template <class S>
FlatSet<S> CenterFinder<S>::seed(Random random) const {
  const RowSample<S>& uniform = first_.norms.sample;
  const auto fresh_seeds = [&](const WeightedRows<S>& rows) {
    return Seeder<S>(rows, 2, random.fork("seeds"))
        .extend(blank_flats<S>(0, x_.cols(), 0, true), seeded_count());
  };
  const bool spherical = x_.frame().preparation.spherical && !many();
  WeightedRows<S> sample = weighted_rows(uniform, spherical);
  const Search search = KMeansPlan::search(x_, uniform.size(), seeded_count());
  FlatSet<S> centers = fresh_seeds(sample);
  if (many()) return refine(sample.matrix(), std::move(centers), 2, search.schedule).flats;
  if (!uniform.complete()) {
    // A uniform sample misses small, far clusters; a second one, drawn by cost, has them.
    const Clustering<S> rough = refine(sample.matrix(), centers, 2, {});
    const Assign<S> drawn =
        draw_by_sensitivity(x_, rough, 2, uniform.capacity(), random.fork("sensitive"));
    sample = weighted_rows(drawn.sample, spherical);
    if (drawn.cost > KMeansPlan::kMisleadingSample * rough.cost) centers = fresh_seeds(sample);
  }
  return local_search(sample, std::move(centers), search, random.fork("search")).flats;
}

template <class S>
Clustering<S> CenterFinder<S>::train_many(const Clustering<S>& start, Random random) {
  const TrainingRows<S> rows(x_, first_, start, options_.n_clusters, random.fork("training"));
  const Indices labels = label_rows(rows.matrix(), start.flats, 2).labels;
  const auto report = [&] {
    if (rows.in_place()) x_.count_passes(1);
    if (x_.from_caller()) Scope::report({x_.passes(), x_.rows()});
  };
  const ManyPlan plan{options_.n_clusters, options_.max_iter,
                      options_.tol.value_or(KMeansPlan::many_tolerance(options_.n_clusters))};
  Clustering<S> found = ManyCenters<S>(rows.batch(), start.flats.centers, labels,
                                       x_.frame().preparation.unit_rows, plan, random, report)
                            .run();
  exact_steps_ = rows.complete() ? 0 : KMeansPlan::kStepsAfterSample;
  steps_ = std::min(found.steps, options_.max_iter);
  return found;
}

}  // namespace detail

template <class S>
Flats<S> kmeans(const Matrix<S>& matrix, const KMeansOptions& options) {
  using namespace detail;
  require_at_least("n_clusters", options.n_clusters, 1);
  require_at_least("n_init", options.n_init, 1);
  require_at_least("max_iter", options.max_iter, 1);
  require_at_least("sketch_size", options.sketch_size.value_or(1), 1);
  require(options.tol.value_or(0) >= 0, "tol must not be negative");
  require_room_for_flats(matrix, options.n_clusters, 0);

  Matrix<S> x = matrix.recounted();
  ColumnRules<S> rules =
      standardise(x, options.scale, options.missing, true, options.metric == Metric::kCosine);
  CenterFinder<S> finder(x, options, Random(options.random_state).fork("kmeans"));
  FlatSet<S> start = finder.find();
  Flats<S> flats = finish(x, std::move(start), 2, finder.last_schedule());
  flats.iterations = std::min(flats.iterations + finder.steps(), options.max_iter);
  flats.rules = std::move(rules);
  return in_metric(std::move(flats), options.metric, finder.blank_weight());
}

}  // namespace rowspan
