// k-means: sketch, seed and search on a sample, run Lloyd on the sketch, refine on the data.
//
// A sketch that keeps the cost of rank-k projections keeps that of every partition: Cohen, Elder,
// Musco, Musco and Persu, "Dimensionality Reduction for k-Means Clustering and Low Rank
// Approximation". Passes: 3 and those of the refinement. Memory: the sketch, n x its size.
#pragma once

#include "rowspan/cluster/local_search.hpp"
#include "rowspan/sketch/sketch.hpp"

namespace rowspan {

struct KMeansOptions {
  Index n_clusters = 0;
  bool sketches = true;                  // false works on the data throughout
  std::optional<SketchMethod> sketch{};  // none: an SVD sketch, where that pays
  std::optional<Index> sketch_size{};
  int n_init = 1;
  int max_iter = 300;
  std::optional<double> tol{};  // stop when a step gains less than this share of the cost
  Dense<double> init{};         // starting centres, if any
  std::uint64_t random_state = 0;
};

namespace detail {

// Where a step costs next to nothing, it is worth running to a standstill.
template <class S>
Schedule lloyd_schedule(const Matrix<S>& x, const KMeansOptions& options, double usual) {
  const double work = double(x.rows()) * double(x.cols()) * double(options.n_clusters + 16);
  return {options.max_iter, options.tol.value_or(work < 4e6 ? 1e-12 : usual)};
}

template <class S>
Index seeding_sample_size(const Matrix<S>& x, Index clusters) {
  const Index usual = std::clamp(x.cols() <= 64 ? x.rows() / 16 : 0, 64 * clusters, 256 * clusters);
  const Index size =
      std::max(std::min(std::max<Index>(usual, 2048), rows_within(x, 64 << 20)), 4 * clusters);
  return x.rows() != kUnknownRows && 2 * x.rows() <= 3 * size ? std::max<Index>(x.rows(), 1) : size;
}

template <class S>
FlatSet<S> seed_centers(const Matrix<S>& x, const RowSample<S>& uniform, Index clusters,
                        Random random) {
  // A move costs a few Lloyd steps on the sample: cheap beside many rows, or on few of both.
  const int patience = x.rows() > 4 * uniform.size()              ? 8
                       : x.rows() * x.cols() * clusters < 100'000 ? 12
                                                                  : 4;
  const Search search{.moves = 24, .patience = patience, .schedule = {8, 5e-4}};
  const auto fresh_seeds = [&](const WeightedRows<S>& rows) {
    return Seeder<S>(rows, 2, random.fork("seeds"))
        .extend(blank_flats<S>(0, x.cols(), 0, true), clusters);
  };
  WeightedRows<S> sample = weighted_rows(uniform);
  FlatSet<S> centers = fresh_seeds(sample);
  if (!uniform.complete()) {
    // A uniform sample misses small, far clusters; a second one, drawn by cost, has them.
    const Clustering<S> rough = refine(sample.matrix(), centers, 2, {});
    const Assign<S> drawn =
        draw_by_sensitivity(x, rough, 2, uniform.capacity(), random.fork("sensitive"));
    sample = weighted_rows(drawn.sample);
    if (drawn.cost > 1.25 * rough.cost) centers = fresh_seeds(sample);
  }
  return local_search(sample, std::move(centers), search, random.fork("search")).flats;
}

// The best of n_init runs on x itself.
template <class S>
FlatSet<S> cluster_directly(const Matrix<S>& x, const RowSample<S>& uniform,
                            const KMeansOptions& options, Random random, double tolerance) {
  Clustering<S> best;
  for (int run = 0; run < options.n_init; ++run) {
    FlatSet<S> seeds = seed_centers(x, uniform, options.n_clusters, random.fork("run", run));
    if (options.n_init == 1 && tolerance == 0) return seeds;
    Clustering<S> found =
        refine(x, std::move(seeds), 2, lloyd_schedule(x, options, std::max(tolerance, 1e-5)));
    if (run == 0 || found.cost < best.cost) best = std::move(found);
  }
  return std::move(best.flats);
}

inline Index usual_sketch_size(Index clusters) {
  return std::clamp<Index>(round_up(clusters / 2, kPanel), 32, 256);
}

// Leading directions of a sample: enough to hold nearly all that the centres could explain.
// Empty where that many would save too little.
template <class S>
Dense<S> sketch_directions(const Matrix<S>& x, const Survey<S>& first, const KMeansOptions& options,
                           Random random) {
  const Index clusters = options.n_clusters, entries = first.entries / first.rows;
  const WeightedRows<S> sample = weighted_rows(first.norms.sample);
  for (Index size = options.sketch_size.value_or(usual_sketch_size(clusters));; size *= 2) {
    const bool pays = options.sketch_size || 3 * size <= (x.sparse() ? x.cols() : entries);
    if (!pays || 2 * size > x.cols() || 2 * size > sample.size()) return {};
    Dense<S> directions = sampled_start(x.framed({}), first.norms.sample, size, random, 2);
    orthonormalize(directions);
    if (options.sketch_size || size >= clusters) return transposed(directions);
    // The first direction is mostly the mean. What the last ones hold shows what is left out.
    Dense<S> y = multiply(sample.block(), directions);
    for (Index i = 0; i < y.rows(); ++i) y.row(i) *= S(std::sqrt(sample.weights[i]));
    const Vector<double> energies = eigenpairs(cross(y, y)).values;
    const double left_out = energies[size - size / 4] * double(std::min(size, clusters - size));
    if (left_out <= 0.25 * energies.tail(size - 1).sum()) return transposed(directions);
  }
}

// The means, in x's own space, of the clusters that `centers` form in the image of `map`.
template <class S>
FlatSet<S> lift_centers(const Matrix<S>& x, FlatSet<S> centers, Projection<S> map) {
  Assign<S> pass = assignment_to(std::move(centers), 2);
  pass.map = std::move(map);
  pass.accumulates = true;
  x.run(pass);
  return points_at(Refit<S>(pass, x.sparse()).means());
}

template <class S>
FlatSet<S> find_centers(Matrix<S>& x, const KMeansOptions& options, Random random,
                        double tolerance);

// Clusters the image of x under `map`, and lifts the centres back.
template <class S>
FlatSet<S> cluster_sketch(const Matrix<S>& x, Projection<S> map, KMeansOptions options,
                          Random random) {
  Matrix<S> sketch = projected(x, map);
  // An oblivious sketch is wide enough to be worth reducing again: the paper's Corollary 20.
  options.sketches = map.method != ProjectionMethod::kBasis;
  options.sketch = {};
  options.sketch_size = {};
  Clustering<S> found{find_centers(sketch, options, random.fork("sketch"), 1e-4)};
  return lift_centers(x, points_at(out_of_frame(std::move(found), sketch.frame(), 2).centers),
                      std::move(map));
}

// Centres in the frame that x is left with. A positive `tolerance` has them run Lloyd on x.
template <class S>
FlatSet<S> find_centers(Matrix<S>& x, const KMeansOptions& options, Random random,
                        double tolerance) {
  const Index clusters = options.n_clusters;
  if (options.sketches && options.sketch) {
    // Nothing of length d travels before the lift, so x is not centred here.
    survey_for_clustering(x, clusters, false, 0, random);
    const Index size =
        options.sketch_size.value_or(kmeans_sketch_size(*options.sketch, clusters, x.cols()));
    const SketchOptions request{.rank = std::min({clusters, size, x.cols()}),
                                .size = size,
                                .method = *options.sketch,
                                .random_state = random.fork("map").key()};
    return cluster_sketch(x, sketch_map(x, request), options, random);
  }
  const auto first_pass = [&](bool uniform) {
    return survey_for_clustering(x, clusters, true, seeding_sample_size(x, clusters), random, 2,
                                 uniform);
  };
  if (options.sketches && (options.sketch_size || 3 * usual_sketch_size(clusters) <= x.cols())) {
    // Rows drawn by norm, so that a few far ones get directions too.
    Dense<S> directions = sketch_directions(x, first_pass(false), options, random);
    if (directions.size() > 0)
      return cluster_sketch(x, onto_rows(std::move(directions)), options, random);
  }
  return cluster_directly(x, first_pass(true).norms.sample, options, random, tolerance);
}

template <class S>
FlatSet<S> given_centers(Matrix<S>& x, const KMeansOptions& options) {
  require(options.init.rows() == options.n_clusters && options.init.cols() == x.cols(),
          "init must have shape (", options.n_clusters, ", ", x.cols(), "), got (",
          options.init.rows(), ", ", options.init.cols(), ")");
  require(options.init.allFinite(), "init must be finite");
  survey_for_clustering(x, options.n_clusters, true, 0, Random());
  Small centers = options.init;
  if (x.frame().centred()) centers.rowwise() -= x.frame().mean.transpose().template cast<double>();
  const double far = sizeof(S) == 4 ? 1e14 : 1e100;  // beyond all rows, yet with a finite square
  return points_at<S>((centers * x.frame().scale).cwiseMax(-far).cwiseMin(far).template cast<S>());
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
  const bool given = options.init.size() > 0;
  FlatSet<S> start = given
                         ? given_centers(x, options)
                         : find_centers(x, options, Random(options.random_state).fork("kmeans"), 0);
  // A step on the data is dear in proportion to its width, and the sketch has done the most.
  const double tolerance = given || x.cols() < 3 * usual_sketch_size(options.n_clusters) ? 8e-6
                           : x.sparse()                                                  ? 1e-5
                                                                                         : 1e-4;
  return finish(x, std::move(start), 2, lloyd_schedule(x, options, tolerance));
}

}  // namespace rowspan
