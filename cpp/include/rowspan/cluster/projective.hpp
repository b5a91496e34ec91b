// Projective clustering and robust subspaces: flats that minimise the sum of distance^p.
//
// Flats are seeded and searched on a sample, inside the span of its leading directions (Deshpande
// and Varadarajan, "Sampling-Based Dimension Reduction for Subspace Approximation"), then refined
// on all the data. Passes: 2 and those of the refinement. Memory: the sample and the flats.
#pragma once

#include "rowspan/cluster/kmeans.hpp"

namespace rowspan {

struct ProjectiveOptions {
  Index n_clusters = 0;
  Index dim = 0;
  bool affine = false;  // flats of dimension 0 always are
  double p = 2;
  std::optional<int> n_init{};  // none: more for smaller problems
  int max_iter = 100;
  std::uint64_t random_state = 0;
};

struct SubspaceOptions {
  Index rank = 0;
  double p = 1;
  bool affine = false;
  int max_iter = 100;
  std::uint64_t random_state = 0;
};

namespace detail {

// The flats' images under right-multiplication by `map`, with orthonormal bases again.
template <class S>
FlatSet<S> mapped_flats(const FlatSet<S>& flats, Strided<S> map) {
  FlatSet<S> image{multiply(view(flats.centers), map), multiply(view(flats.bases), map), flats.dim,
                   flats.affine};
  for (Index f = 0; f < image.count(); ++f) {
    write_basis(block_of(image.bases).slice(f * image.dim, image.dim), image.dim,
                row_of(image.bases, f * image.dim));
  }
  return image;
}

template <class S>
Flats<S> principal_flat(const Matrix<S>& x, Index dim, bool affine, double eps,
                        std::uint64_t seed) {
  LowRank<S> fit = svd(x, {.rank = dim, .eps = eps, .center = affine, .random_state = seed});
  return {
      .centers = fit.mean.transpose(), .bases = std::move(fit.components), .passes = fit.passes};
}

template <class S>
class SampleSolver {
 public:
  SampleSolver(WeightedRows<S> sample, const ProjectiveOptions& options, Random random)
      : options_(options), random_(random), sample_(std::move(sample)) {
    reduce();
  }

  // The best flats from `runs` fresh starts and from `start`, if it has any.
  FlatSet<S> solve(const FlatSet<S>& start, std::optional<int> runs) const;

 private:
  void reduce();

  ProjectiveOptions options_;
  Random random_;
  WeightedRows<S> sample_;
  Dense<S> span_;  // orthonormal rows; empty when the sample was narrow already
};

template <class S>
void SampleSolver<S>::reduce() {
  const Index needed = options_.n_clusters * (options_.dim + options_.affine),
              cols = sample_.rows.cols;
  const Index width =
      round_up(std::min(needed, std::max<Index>(256, 4 * options_.dim)) + 8, kPanel);
  if (2 * cols <= 3 * width || sample_.size() < options_.dim + 2) {
    sample_.rows = {.cols = cols, .dense = densified(sample_.block())};
    return;
  }
  // Weighing rows as the cost does keeps a few long ones from taking up every direction.
  Vector<double> weights = sample_.weights;
  for (Index i = 0; options_.p < 2 && i < weights.size(); ++i) {
    const double norm = sample_.block().squared_norm_of(i);
    weights[i] *= norm > 0 ? power_of_distance(norm, options_.p) / norm : 1;
  }
  const SvdOptions request{
      .rank = std::min(width, sample_.size()), .eps = 0.2, .random_state = random_.key()};
  span_ = svd(sample_.matrix().weighted(weights), request).components;
  sample_.rows = {.cols = span_.rows(), .dense = multiply(sample_.block(), transposed(span_))};
}

template <class S>
FlatSet<S> SampleSolver<S>::solve(const FlatSet<S>& start, std::optional<int> runs) const {
  const Index count = options_.n_clusters, dim = options_.dim, cols = sample_.rows.cols;
  const Search search{options_.p,
                      int(std::min<Index>(4 * count + 4, 200)),
                      int(std::min<Index>(count + 2, 16)),
                      {25, 2e-4}};
  const double step = double(sample_.size()) * double(cols + 16) * double((count + 4) * (dim + 1));
  const int usual = int(std::clamp(1e8 / (step * search.patience), 1.0, 6.0));
  Clustering<S> best;
  const auto consider = [&](Clustering<S> found) {
    if (best.flats.count() == 0 || found.cost < best.cost) best = std::move(found);
  };
  if (start.count() > 0) {
    consider(local_search(sample_, span_.size() > 0 ? mapped_flats(start, view(span_).t()) : start,
                          search, random_));
  }
  if (count == 1 && dim > 0 && dim <= sample_.size()) {
    FlatSet<S> principal =
        in_frame(principal_flat(sample_.matrix(), dim, options_.affine, 0.005, 0), {});
    principal.affine = options_.affine;
    consider(refine(sample_.matrix(), std::move(principal), options_.p, search.schedule));
  }
  for (int run = 0; run < runs.value_or(usual); ++run) {
    FlatSet<S> seeds = Seeder<S>(sample_, options_.p, random_.fork("seeds", run))
                           .extend(blank_flats<S>(0, cols, dim, options_.affine), count);
    consider(local_search(sample_, std::move(seeds), search, random_.fork("search", run)));
  }
  return span_.size() > 0 ? mapped_flats(best.flats, view(span_)) : std::move(best.flats);
}

// Flats in the frame that x is left with, ready for the refinement.
template <class S>
FlatSet<S> find_flats(Matrix<S>& x, const ProjectiveOptions& options) {
  const Random random = Random(options.random_state).fork("flats");
  const Index needed = options.n_clusters * (options.dim + 1);
  // Where a sample would be much of x, all of x costs little more and has the true minima.
  const Index usual = std::max<Index>(40 * needed, 2048);
  const Index wanted = x.rows() != kUnknownRows && x.rows() <= 3 * usual ? 3 * usual : usual;
  const Index size = std::max(std::min(wanted, rows_within(x, 64 << 20)), 4 * needed);
  const Survey<S> first =
      survey_for_clustering(x, options.n_clusters, options.affine, size, random, options.p);
  const WeightedRows<S> uniform = weighted_rows(first.norms.sample);
  FlatSet<S> flats =
      SampleSolver<S>(uniform, options, random.fork("first")).solve({}, options.n_init);
  if (first.norms.sample.complete()) return flats;
  const Clustering<S> rough = refine(uniform.matrix(), flats, options.p, {});
  const Assign<S> drawn = draw_by_sensitivity(x, rough, options.p, size, random.fork("sensitive"));
  return SampleSolver<S>(weighted_rows(drawn.sample), options, random.fork("second"))
      .solve(flats, drawn.cost > 1.25 * rough.cost ? 1 : 0);
}

inline void require_flats(Index clusters, Index dim, Index rows, Index cols) {
  require_at_least("n_clusters", clusters, 1);
  require_at_least("dim", dim, 0);
  if (dim > 0) require_rank("dim", dim, rows, cols);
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
  if (options.p == 2 && options.dim == 0) {
    return kmeans(matrix, {.n_clusters = options.n_clusters,
                           .n_init = options.n_init.value_or(1),
                           .max_iter = 3 * options.max_iter,
                           .random_state = options.random_state});
  }
  if (options.p == 2 && options.n_clusters == 1) {
    const Flats<S> fit =
        principal_flat(matrix, options.dim, options.affine, 1e-5, options.random_state);
    Flats<S> flats = predict(matrix, fit);
    flats.passes += fit.passes;
    return flats;
  }
  require_room_for_flats(matrix, options.n_clusters, options.dim);
  Matrix<S> x = matrix.recounted();
  FlatSet<S> start = find_flats(x, options);
  const bool small = double(x.rows()) * double(x.cols()) < 1e5;
  return finish(x, std::move(start), options.p, {options.max_iter, small ? 1e-8 : 5e-5});
}

template <class S>
Flats<S> fit_subspace(const Matrix<S>& x, const SubspaceOptions& options) {
  detail::require_rank("k", options.rank, x.rows(), x.cols());
  return projective_clustering(
      x, {1, options.rank, options.affine, options.p, {}, options.max_iter, options.random_state});
}

}  // namespace rowspan
