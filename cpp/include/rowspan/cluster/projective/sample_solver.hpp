// Searches for flats on a sample, inside the span of its leading directions: Deshpande and
// Varadarajan, "Sampling-Based Dimension Reduction for Subspace Approximation".
#pragma once

#include "rowspan/cluster/projective/plan.hpp"

namespace rowspan::detail {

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

// The best single flat for p = 2, by the SVD.
template <class S>
Flats<S> principal_flat(const Matrix<S>& x, Index dim, bool affine, double eps,
                        std::uint64_t seed) {
  LowRank<S> fit = svd(x, {.rank = dim, .eps = eps, .center = affine, .random_state = seed});
  return {
      .centers = fit.mean.transpose(), .bases = std::move(fit.components), .passes = fit.passes};
}

// Each search_from() or try_...() finds a candidate, and best() returns the cheapest so far.
template <class S>
class SampleSolver {
 public:
  SampleSolver(const WeightedRows<S>& sample, const ProjectiveOptions& options, Loss loss,
               Random random)
      : options_(options),
        plan_(options),
        search_(plan_.search(loss)),
        random_(random),
        given_(sample),
        sample_(reduced()) {}

  void search_from(const FlatSet<S>& start) {
    consider(local_search(sample_, span_.size() > 0 ? mapped_flats(start, view(span_).t()) : start,
                          search_, random_));
  }

  void try_principal_flat() {
    if (plan_.count > 1 || plan_.dim == 0 || plan_.dim > sample_.size()) return;
    consider(refine(sample_.matrix(), fit(Indices(sample_.size(), 0)), search_.loss, search_.stop));
  }

  // Skipped if the first seeds already give well separated clusters, and in clutter, which links
  // them.
  void try_graph() {
    if (plan_.count == 1 || plan_.dim == 0 || plan_.has_clutter) return;
    if (well_separated(sample_.matrix(), first_seeds(), search_.loss)) return;
    const Indices labels = GraphStart<S>(given_, plan_.graph(), random_.fork("graph")).labels();
    consider(local_search(sample_, fit(labels), search_, random_.fork("graph search")));
  }

  void try_seeds(std::optional<int> runs) {
    for (int run = 0; run < runs.value_or(plan_.runs(sample_.size(), sample_.rows.cols)); ++run) {
      Clustering<S> seeds = run == 0 ? first_seeds() : refined_seeds(run);
      // Poor seeds are skipped only if a search is so expensive that the default is one run.
      const bool expensive = plan_.runs(sample_.size(), sample_.rows.cols) == 1 && !options_.n_init;
      if (expensive && seeds.cost > ProjectivePlan::kSkipCostRatio * best_.cost) continue;
      consider(local_search(sample_, std::move(seeds.flats), search_, random_.fork("search", run)));
      const double clutter = 1 - best_.sizes.sum() / sample_.weights.sum();
      if (plan_.has_clutter && !runs && clutter < ProjectivePlan::kLittleClutter) break;
    }
  }

  FlatSet<S> best() const {
    return span_.size() > 0 ? mapped_flats(best_.flats, view(span_)) : best_.flats;
  }

 private:
  WeightedRows<S> reduced();

  FlatSet<S> fit(const Indices& labels) const {
    return fit_flats(sample_.block(), sample_.weights, labels, plan_.count, plan_.dim, plan_.affine,
                     GraphPlan::kFitRtol);
  }

  Clustering<S> refined_seeds(int run) const {
    FlatSet<S> seeds =
        Seeder<S>(sample_, search_.loss, random_.fork("seeds", run))
            .extend(zero_flats<S>(0, sample_.rows.cols, plan_.dim, plan_.affine), plan_.count);
    return refine(sample_.matrix(), std::move(seeds), search_.loss, search_.stop);
  }

  const Clustering<S>& first_seeds() {
    if (first_.flats.count() == 0) first_ = refined_seeds(0);
    return first_;
  }

  void consider(Clustering<S> found) {
    if (best_.flats.count() == 0 || found.cost < best_.cost) best_ = std::move(found);
  }

  const ProjectiveOptions& options_;
  ProjectivePlan plan_;
  LocalSearchPlan search_;
  Random random_;
  const WeightedRows<S>& given_;
  Dense<S> span_;  // orthonormal rows; empty when the sample was narrow already
  WeightedRows<S> sample_;
  Clustering<S> first_, best_;
};

// The sample as dense rows, projected on its leading directions if that makes it much narrower.
template <class S>
WeightedRows<S> SampleSolver<S>::reduced() {
  const Index cols = given_.rows.cols, width = plan_.span_width();
  const bool needs_true_distances = plan_.has_clutter && cols <= ProjectivePlan::kMaxColsInClutter;
  if (needs_true_distances || 2 * cols <= 3 * width || given_.size() < plan_.dim + 2)
    return {{.cols = cols, .dense = densified(given_.block())}, given_.weights};
  // Weight each row by ‖x‖^(p - 2), as the cost does, or a few long rows would take every
  // direction.
  Vector<double> weights = given_.weights;
  for (Index i = 0; options_.p < 2 && i < weights.size(); ++i) {
    const double norm = given_.block().squared_norm_of(i);
    weights[i] *= norm > 0 ? power_of_distance(norm, options_.p) / norm : 1;
  }
  const SvdOptions request{.rank = std::min(width, given_.size()),
                           .eps = ProjectivePlan::kSpanEps,
                           .random_state = random_.key(),
                           .rtol = ProjectivePlan::kSpanRtol};
  span_ = svd(given_.matrix().weighted(weights), request).components;
  return {{.cols = span_.rows(), .dense = multiply(given_.block(), transposed(span_))},
          given_.weights};
}

}  // namespace rowspan::detail
