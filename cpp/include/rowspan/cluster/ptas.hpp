// Algorithm Cluster, from Rademacher, Vempala and Wang, "Matrix Approximation and Projective
// Clustering via Iterative Sampling": for each span of 8 k² / eps + k rows a flat, try the tuples
// of flats through a δ-net of it. Cost: at most (1 + eps) * optimum, when it finishes.
// Time is exponential in n_clusters * dim * d. The rows are held in memory, in double.
#pragma once

#include <set>

#include "rowspan/cluster/projective.hpp"
#include "rowspan/cluster/suffix_bound.hpp"

namespace rowspan {

struct PtasOptions {
  Index n_clusters = 0;
  Index dim = 0;
  double eps = 0;
  bool affine = false;
  std::optional<double> bound{};  // B, at least the optimum; none takes it from local search
  double max_seconds = 60;
  std::uint64_t random_state = 0;
};

template <class S>
struct CertifiedFlats : Flats<S> {
  bool certified = false;   // the search proved that the cost is within 1 + eps of the optimum
  double lower_bound = 0;   // on the optimum
  Index visited = 0;        // tuples of cells
  double log10_tuples = 0;  // the size of the whole search, taken literally
};

namespace detail {

template <class = void>
class Enumerator {
 public:
  Enumerator(Small points, Vector<double> weights, const NetProblem& problem)
      : points_(std::move(points)), weights_(std::move(weights)), problem_(problem) {}

  // Improves `best`, and proves what it can.
  void run(NetOutcome& best, double bound, double& log10_tuples);

 private:
  GramSchmidt span_of_rows(const Indices& rows) const {
    GramSchmidt span(points_.cols(), kDependent<double>);
    for (const Index i : rows) span.extend(block_of(points_), i);
    return span;
  }

  // The rows in a span, which name it.
  std::vector<bool> members(const GramSchmidt& span) const {
    std::vector<bool> inside(points_.rows());
    for (Index i = 0; i < points_.rows(); ++i) {
      Vector<double> row = points_.row(i);
      inside[i] = span.reduce(row) == 0;
    }
    return inside;
  }

  // The paper's δ and R for a bound B on the optimum. They only shrink, as better flats turn up.
  void fit_net_to(double bound) {
    bound_ = std::min(bound_, bound);
    const auto k = double(problem_.dim + problem_.affine);
    const double delta =
        eps_ * std::sqrt(bound_) /
        (16 * double(problem_.n_clusters) * k * std::sqrt((1 + eps_ / 2) * weights_.sum()));
    problem_.radius = std::sqrt((1 + eps_ / 2) * bound_) + 2 * delta * k;
    problem_.mesh = delta / std::sqrt(double(subset_));
  }

  // Searches one span's net for flats that beat `best`. Returns a lower bound for that span.
  double search(const Small& basis, NetOutcome& best, Index budget);

  void search_whole_span(const Small& basis, NetOutcome& best);

  Small points_;
  Vector<double> weights_;
  NetProblem problem_;
  double eps_ = problem_.eps, bound_ = kInfinity;
  Index subset_ = 1;  // the rows that make a span
};

// `basis` has orthonormal rows. Its principal axes suit the net's boxes best.
template <class T>
double Enumerator<T>::search(const Small& basis, NetOutcome& best, Index budget) {
  const Small inside = multiply(view(points_), view(basis).t());
  const Small axes = multiply(view(eigenpairs(cross(inside, inside)).vectors).t(), view(basis));
  Small coordinates = multiply(view(points_), view(axes).t());
  Vector<double> away = (points_ - multiply(coordinates, axes)).rowwise().squaredNorm();
  const NetOutcome found = NetSearch<>(std::move(coordinates), std::move(away), weights_, problem_)
                               .run(best.cost, budget);
  best.visited += found.visited;
  // A net that was cut for a much higher cost is too coarse to have the last word.
  best.finished = found.finished && found.cost > bound_ / 2;
  fit_net_to(found.cost);
  if (found.flats.count() > 0) {
    best.cost = found.cost;
    best.flats = mapped_flats(found.flats, view(axes));
  }
  return found.lower_bound;
}

// The net and the bound on all of it take turns, with budgets that grow.
template <class T>
void Enumerator<T>::search_whole_span(const Small& basis, NetOutcome& best) {
  const Small inside = multiply(view(points_), view(basis).t());
  // The bound recurses once for each point, and keeps scatter matrices at each level.
  const bool affordable = inside.rows() <= 4096 && inside.cols() * problem_.n_clusters <= 64;
  const auto proves = [&](double bound) {
    best.lower_bound = std::max(best.lower_bound, bound);
    return best.cost <= (1 + problem_.eps) * best.lower_bound;
  };
  for (Index budget = 4096; !problem_.late(); budget *= 2) {
    if (proves(search(basis, best, budget)) || best.finished) return;
    if (!affordable) continue;
    Small squared(points_.rows(), problem_.n_clusters);
    squared_distances(FlatTable<double>(best.flats), squared.cols(), block_of(points_),
                      squared.data(), squared.cols());
    const Vector<double> shares =
        squared.rowwise().minCoeff().cwiseProduct(weights_) * ((1 + 1e-9) / (1 + problem_.eps));
    // Its time hangs on the order of the points, so several orders are tried. They run on the
    // calling thread, the only one that notices a cancellation.
    for (Index order = 0; order < 3; ++order) {
      SuffixBound<> whole(inside, weights_, problem_, Random(budget + order));
      if (proves(whole.prove(shares, 64 * budget))) return;
    }
  }
}

template <class T>
void Enumerator<T>::run(NetOutcome& best, double bound, double& log10_tuples) {
  const Index rows = points_.rows(), count = problem_.n_clusters, dim = problem_.dim;
  const Index k = dim + problem_.affine;
  const double eps = problem_.eps;
  const LowRank<double> spectrum =
      svd(borrowed_matrix(points_).weighted(weights_),
          {.rank = std::min(rows, points_.cols()), .method = SvdMethod::kExact});
  const Index rank = (spectrum.singular_values.array() > 0).count();
  const Index subset =
      capped(double(count * k) * (8 * double(k) / eps + 1), std::max<Index>(rank, 1));
  subset_ = subset;
  fit_net_to(std::min(bound, best.cost));
  if (best.cost <= problem_.negligible) return;
  log10_tuples =
      (subset < rank ? log10_subsets(rows, subset) : 0) +
      double(count * k) * (std::log10(double(rows)) +
                           double(subset) * std::log10(2 * problem_.radius / problem_.mesh));

  // Together the flats span at most n_clusters * k dimensions.
  const double spectral = tail_energy(spectrum.singular_values, std::min(count * k, rank));
  best.lower_bound = spectral * (1 - 1e-9);
  if (best.cost <= (1 + eps) * best.lower_bound) return;
  if (subset == rank) {
    // Every subset that matters has the same span, that of all rows, where the bounds are proofs.
    const Small basis = top_rows(spectrum.components,
                                 std::min(std::max(rank, dim + 1), spectrum.components.rows()));
    search_whole_span(basis, best);
    return;
  }
  // Some subset's span holds a solution within 1 + eps / 2 of the optimum.
  problem_.eps = (1 + eps) / (1 + eps / 2) - 1;
  std::set<std::vector<bool>> seen;
  double least = kInfinity;
  for (Indices chosen = first_indices(subset);;) {
    Scope::poll();
    if (problem_.late()) return;
    const GramSchmidt span = span_of_rows(chosen);
    if (span.size() == subset && seen.insert(members(span)).second) {
      least =
          std::min(least, search(span.as_rows<double>(), best, std::numeric_limits<Index>::max()));
    }
    if (!next_subset(chosen, rows)) break;
  }
  best.lower_bound = std::max(best.lower_bound, least / (1 + eps / 2));
}

// Any flats at all: through the first points, along the first axes.
inline FlatSet<double> arbitrary_flats(const Small& points, const NetProblem& problem) {
  FlatSet<double> flats =
      blank_flats<double>(problem.n_clusters, points.cols(), problem.dim, problem.affine);
  for (Index f = 0; f < flats.count(); ++f) {
    if (problem.affine) flats.centers.row(f) = points.row(f % points.rows());
    flats.bases.middleRows(f * problem.dim, problem.dim).setIdentity();
  }
  return flats;
}

}  // namespace detail

template <class S>
CertifiedFlats<S> projective_ptas(const Matrix<S>& matrix, const PtasOptions& options) {
  using namespace detail;
  require_flats(options.n_clusters, options.dim, matrix.rows(), matrix.cols());
  require_eps(options.eps);
  require(options.max_seconds >= 0, "max_seconds must not be negative, got ", options.max_seconds);
  require(options.bound.value_or(1) > 0 && options.bound.value_or(1) < kInfinity,
          "bound must be positive and finite");
  NetProblem problem{options.n_clusters,
                     options.dim,
                     options.affine || options.dim == 0,
                     options.eps,
                     0,
                     0,
                     0,
                     {}};
  problem.deadline =
      std::chrono::steady_clock::now() +
      std::chrono::microseconds(std::int64_t(1e6 * std::min(options.max_seconds, 1e9)));

  Matrix<S> x = matrix.recounted();
  const Survey<S> first =
      survey_for_clustering(x, options.n_clusters, problem.affine, Index{1} << 40, Random());
  const WeightedRows<S> all = weighted_rows(first.norms.sample);
  Small points = converted<double>(densified(all.block()));
  const Small mean = all.weights.transpose() * points * (problem.affine ? 1 / first.weight : 0);
  points.rowwise() -= mean.row(0);
  problem.negligible = rounding_floor<S>(first.total);

  const Matrix<double> local = borrowed_matrix(points).weighted(all.weights);
  const bool searches = !options.bound && all.size() >= std::max(options.n_clusters, options.dim);
  const ProjectiveOptions search{options.n_clusters,  options.dim, problem.affine, 2, {}, 100,
                                 options.random_state};
  const Clustering<double> start =
      refine(local,
             searches ? in_frame(projective_clustering(local, search), {})
                      : arbitrary_flats(points, problem),
             2, {});
  NetOutcome best{start.cost, start.flats, 0};
  const double scale = square(x.frame().scale);
  CertifiedFlats<S> result;
  Enumerator<>(points, all.weights, problem)
      .run(best, options.bound ? *options.bound * scale : best.cost, result.log10_tuples);

  best.flats.centers.rowwise() += mean.row(0);
  FlatSet<S> found{converted<S>(best.flats.centers), converted<S>(best.flats.bases), options.dim,
                   problem.affine};
  static_cast<Flats<S>&>(result) = label_rows(x, std::move(found), 2);
  result.lower_bound = std::min(best.lower_bound / scale, result.cost);
  result.certified =
      best.cost <= (1 + options.eps) * best.lower_bound || best.cost <= problem.negligible;
  result.visited = best.visited;
  return result;
}

}  // namespace rowspan
