// Spectral clustering of a graph, as in Ng, Jordan and Weiss, "On Spectral Clustering: Analysis
// and an Algorithm".
#pragma once

#include "rowspan/api/kmeans.hpp"
#include "rowspan/lowrank/svd.hpp"

namespace rowspan::detail {

// A template only so that it is not compiled where it is not used.
template <class = void>
class SpectralCut {
 public:
  // `affinities` is symmetric and non-negative. If sparse, it must store every diagonal entry.
  SpectralCut(RowSet<float> affinities, Index groups, Random random)
      : groups_(groups), random_(random) {
    normalise(affinities);
    const Index rank = std::min(groups + 1, affinities.rows());
    LowRank<float> fit = svd(local_matrix(std::move(affinities)),
                             {.rank = rank, .random_state = random.key(), .rtol = kRtol});
    eigenvalues_ = (2 - fit.singular_values.array()).max(0.0);
    embedding_ = transposed(top_rows(fit.components, groups));
  }

  // The relative eigengap (λₖ₊₁ - m) / m, where m is the mean of the k smallest eigenvalues: Fan,
  // Tu, Zhang, Zhao and Zhang, "A Simple Approach to Automated Spectral Clustering".
  double relative_gap() const {
    const double mean = eigenvalues_.head(groups_).mean();
    return (eigenvalues_[eigenvalues_.size() - 1] - mean) / (mean + kRtol / 8);
  }

  Indices labels() const {
    Dense<float> points = embedding_;
    for (Index i = 0; i < points.rows(); ++i)
      Preparation<float>::make_unit(row_of(points, i), points.cols());
    return kmeans(borrowed_matrix(points), {.n_clusters = groups_, .random_state = random_.key()})
        .labels;
  }

 private:
  // Tight, as the singular values that matter are within about 0.01 of the largest and of each
  // other.
  static constexpr double kRtol = 5e-4;

  // Replaces A by I + D^-1/2 A D^-1/2 = 2 I - L, for the normalised Laplacian L. Its eigenvalues
  // are in [0, 2], so an SVD finds them.
  static void normalise(RowSet<float>& graph) {
    const Block<float> block = graph.block();
    std::vector<float> factors(block.rows);
    for (Index i = 0; i < block.rows; ++i) {
      const double degree = std::accumulate(block.row(i), block.row(i) + block.length(i), 0.0);
      factors[i] = degree > 1e-30 ? float(1 / std::sqrt(degree)) : 0;
    }
    for (Index i = 0; i < block.rows; ++i) {
      float* entry = graph.sparse() ? &graph.values[graph.offsets[i]] : row_of(graph.dense, i);
      block.for_entries(i, [&](Index j, float value) {
        *entry++ = value * factors[i] * factors[j] + float(i == j);
      });
    }
  }

  Index groups_;
  Random random_;
  Vector<double> eigenvalues_;  // the smallest of L, ascending
  Dense<float> embedding_;      // a row for each node, a column for each eigenvector
};

}  // namespace rowspan::detail
