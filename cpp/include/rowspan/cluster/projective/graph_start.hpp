// Subspace clustering by spectral clustering of an affinity graph. Its parameters are chosen from
// the data.
//
// With X = U S Vᵀ, rows of U from independent subspaces are orthogonal. Noise dominates U's later
// columns, so they are damped by s / sqrt(s² + λ) (Lu and others, "Robust and Efficient Subspace
// Segmentation via Least Squares Regression") or truncated (Ji, Salzmann and Li, "Shape Interaction
// Matrix Revisited and Robustified"). The affinity of two rows is a power of their cosine in U.
#pragma once

#include <map>

#include "rowspan/cluster/projective/fit_flats.hpp"
#include "rowspan/cluster/projective/spectral.hpp"
#include "rowspan/lowrank/transform.hpp"

namespace rowspan::detail {

struct GraphPlan {
  Index groups = 0, dim = 0;
  bool affine = false;

  // The fourth power: lower ones connect different groups, and higher ones fragment a group.
  static float affinity(float cosine) { return cosine * cosine * cosine * cosine; }

  // The candidates for λ are the squared singular values at these multiples of joint_dim().
  static constexpr double kDampings[] = {0.25, 0.5, 1, 2};
  // If the flats span at most kFewDimensions, the cosine alone separates them, and the complete
  // graph is used. A nearest-neighbour graph would fragment a long, thin group.
  static constexpr Index kFewDimensions = 24, kMaxRanks = 10, kMaxRowsForAllPairs = 1200;
  // In that case, the nearest-neighbour graph wins only if its flats cost under this fraction.
  static constexpr double kClearlyCheaper = 0.5;
  static constexpr double kFitRtol = 0.01, kSpectrumRtol = 0.05;

  // The most dimensions that the flats can span together.
  Index joint_dim() const { return groups * (dim + Index{affine}); }
  // Enough rows for each flat to have several times its dimension; work grows with their square.
  Index max_rows() const { return std::max<Index>(2500, 6 * joint_dim()); }
  Index width() const { return 2 * joint_dim() + kPanel; }
  // Ten neighbours keep a group connected. For small groups, use half of the group's other rows.
  Index neighbours(Index rows) const {
    return std::min(std::clamp<Index>((rows / groups - 1) / 2, 3, 10), rows - 1);
  }
};

template <class S>
class GraphStart {
 public:
  // Uses the first distinct rows of the sample, since a row's duplicates would be its only
  // neighbours.
  GraphStart(const WeightedRows<S>& sample, const GraphPlan& plan, Random random)
      : plan_(plan), random_(random), nodes_(sample.size(), -1) {
    const Block<S> rows = sample.block();
    const auto bytes = [](const auto* data, Index count) {
      return std::string_view(reinterpret_cast<const char*>(data), count * sizeof *data);
    };
    std::map<std::pair<std::string_view, std::string_view>, Index> seen;
    Indices distinct;
    weights_.setZero(plan.max_rows());
    for (Index i = 0; i < rows.rows && std::ssize(distinct) < plan.max_rows(); ++i) {
      const auto columns =
          rows.sparse() ? bytes(rows.columns_of(i), rows.length(i)) : std::string_view();
      const auto [at, added] =
          seen.try_emplace({bytes(rows.row(i), rows.length(i)), columns}, std::ssize(distinct));
      if (added) distinct.push_back(i);
      weights_[nodes_[i] = at->second] += sample.weights[i];
    }
    weights_.conservativeResize(std::ssize(distinct));
    reduce(gather(borrowed_matrix(rows), distinct).block());
  }

  // For the whole sample, with -1 for rows that are not in the graph.
  Indices labels() const {
    Indices found = first_indices(std::min(size(), plan_.groups));
    if (size() > plan_.groups && values_[0] > 0)
      found = plan_.joint_dim() <= GraphPlan::kFewDimensions ? complete_graph_labels()
                                                             : neighbour_graph_labels();
    found.resize(size(), -1);
    Indices labels;
    for (const Index node : nodes_) labels.push_back(node < 0 ? -1 : found[node]);
    return labels;
  }

 private:
  Index size() const { return rows_.rows(); }
  void reduce(const Block<S>& rows);

  // The first `count` rows of U, normalised, with the columns damped or truncated at `cutoff`.
  Dense<float> embedding(Index count, Index cutoff, bool damped) const {
    const double least = 64 * kEpsilon<S> * values_[0],
                 damping = std::max(values_[std::min(cutoff, values_.size() - 1)], least);
    const Index width = damped ? values_.size() : std::min(cutoff, values_.size());
    Vector<double> factors(width);
    for (Index t = 0; t < width; ++t)
      factors[t] = damped               ? 1 / std::hypot(values_[t], damping)
                   : values_[t] > least ? 1 / values_[t]
                                        : 0;
    Dense<double> scaled =
        rows_.topLeftCorner(count, width).template cast<double>() * factors.asDiagonal();
    for (Index i = 0; i < count; ++i) Preparation<double>::make_unit(row_of(scaled, i), width);
    return converted<float>(scaled);
  }

  static RowSet<float> neighbour_graph(const Dense<float>& unit, Index count);
  Indices neighbour_graph_labels() const;
  Indices complete_graph_labels() const;
  double cost_of(const Indices& labels) const;

  GraphPlan plan_;
  Random random_;
  Indices nodes_;           // each sample row's node, or -1 if it is not in the graph
  Vector<double> weights_;  // of the nodes
  Vector<double> values_;   // singular values
  Dense<S> rows_;           // U S, up to a factor for each row
};

// Computes rows_ and values_. For linear flats only directions matter, so the SVD is of normalised
// rows. Affine flats become linear by centring the rows and adding a constant coordinate.
template <class S>
void GraphStart<S>::reduce(const Block<S>& rows) {
  Vector<double> weights = Vector<double>::Ones(rows.rows), norms(rows.rows);
  for (Index i = 0; i < rows.rows; ++i) norms[i] = rows.squared_norm_of(i);
  if (!plan_.affine && norms.maxCoeff() > 0)
    weights = norms.maxCoeff() / norms.array().max(norms.maxCoeff() * kEpsilon<S>);
  const SvdOptions request{.rank = std::min({plan_.width(), rows.rows, rows.cols}),
                           .center = plan_.affine,
                           .random_state = random_.key(),
                           .rtol = GraphPlan::kSpectrumRtol};
  const LowRank<S> fit = svd(borrowed_matrix(rows).weighted(std::move(weights)), request);
  rows_ = coordinates_along<S>(borrowed_matrix(rows), {view(fit.components), fit.mean.data()});
  values_ = fit.singular_values;
  if (!plan_.affine) return;
  const Dense<S> constant =
      Dense<S>::Constant(size(), 1, S(values_[0] / std::sqrt(double(size()))));
  rows_ = side_by_side(view(constant), view(rows_));
  values_ = (Vector<double>(values_.size() + 1) << values_[0], values_).finished();
}

// The nearest-neighbour graph A + Aᵀ, where each row of A has `count` affinities that sum to 1.
template <class S>
RowSet<float> GraphStart<S>::neighbour_graph(const Dense<float>& unit, Index count) {
  const Index size = unit.rows();
  Dense<float> cosines = zeros<float>(size, size);
  add_lower_into(cosines, view(unit), view(unit).t());
  mirror_lower(cosines);
  std::vector<std::map<Column, float>> edges(size);
  Indices nearest(count);
  std::vector<float> scores(round_up(size, kPanel)), least(count);
  const Shortlist<float> list{count, nearest.data(), least.data()};
  for (Index i = 0; i < size; ++i) {
    std::fill(scores.begin() + size, scores.end(), std::numeric_limits<float>::infinity());
    Eigen::Map<Vector<float>>(scores.data(), size) = -cosines.row(i).cwiseAbs();
    scores[i] = 1;
    list.clear();
    list.consider(scores.data(), std::ssize(scores), 0, std::identity(),
                  [](Index, float score) { return score; });
    float total = std::numeric_limits<float>::min();
    for (const float score : least) total += GraphPlan::affinity(score);
    edges[i].try_emplace(Column(i));
    for (Index t = 0; t < count; ++t) {
      edges[i][Column(nearest[t])] += GraphPlan::affinity(least[t]) / total;
      edges[nearest[t]][Column(i)] += GraphPlan::affinity(least[t]) / total;
    }
  }
  RowSet<float> graph{.cols = size, .offsets = {0}};
  for (const std::map<Column, float>& row : edges) {
    for (const auto& [j, value] : row) {
      graph.columns.push_back(j);
      graph.values.push_back(value);
    }
    graph.offsets.push_back(std::ssize(graph.values));
  }
  return graph;
}

// Tries each damping, and keeps the nearest-neighbour graph with the largest relative eigengap.
template <class S>
Indices GraphStart<S>::neighbour_graph_labels() const {
  std::vector<std::unique_ptr<SpectralCut<>>> cuts(std::size(GraphPlan::kDampings));
  parallel_for(std::ssize(cuts), [&](Index c, int) {
    const Dense<float> unit =
        embedding(size(), Index(GraphPlan::kDampings[c] * double(plan_.joint_dim())), true);
    cuts[c] = std::make_unique<SpectralCut<>>(neighbour_graph(unit, plan_.neighbours(size())),
                                              plan_.groups, random_);
  });
  const auto smaller_gap = [](const auto& a, const auto& b) {
    return a->relative_gap() < b->relative_gap();
  };
  return (*std::max_element(cuts.begin(), cuts.end(), smaller_gap))->labels();
}

// Tries several truncation ranks, and keeps the groups that flats fit best. The best rank is below
// joint_dim() if the flats share directions.
template <class S>
Indices GraphStart<S>::complete_graph_labels() const {
  const Index count = std::min(size(), GraphPlan::kMaxRowsForAllPairs);
  const Index most = std::min(plan_.joint_dim() + 2, values_.size()),
              least = std::min(plan_.groups + Index{plan_.dim > 1}, most);
  const Index ranks = std::min(most - least + 1, GraphPlan::kMaxRanks);
  std::vector<std::pair<double, Indices>> found(ranks);
  parallel_for(ranks, [&](Index c, int) {
    const Dense<float> unit =
        embedding(count, least + (most - least) * c / std::max<Index>(ranks - 1, 1), false);
    Dense<float> graph = multiply(view(unit), view(unit).t()).unaryExpr(&GraphPlan::affinity);
    graph.diagonal().setZero();
    Indices labels =
        SpectralCut<>({.cols = count, .dense = std::move(graph)}, plan_.groups, random_).labels();
    found[c] = {cost_of(labels), std::move(labels)};
  });
  auto [cost, labels] = *std::min_element(found.begin(), found.end());
  Indices other = neighbour_graph_labels();
  return cost_of({other.begin(), other.begin() + count}) < GraphPlan::kClearlyCheaper * cost
             ? other
             : labels;
}

// The cost of the first labels.size() rows, each measured to the flat that is fitted to its group.
template <class S>
double GraphStart<S>::cost_of(const Indices& labels) const {
  const Block<S> rows = block_of(rows_).slice(0, std::ssize(labels));
  const FlatSet<S> flats =
      fit_flats(rows, weights_, labels, plan_.groups, std::min(plan_.dim, rows.cols), plan_.affine,
                GraphPlan::kFitRtol);
  const FlatTable<S> table(flats);
  double cost = 0;
  for (Index i = 0; i < rows.rows; ++i) cost += weights_[i] * table.exact(rows, i, labels[i]);
  return cost;
}

}  // namespace rowspan::detail
