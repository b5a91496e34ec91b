// Decides how many centres each free cluster gets under the limits on sizes. Lloyd's steps cannot:
// they never take a centre from one town to the next.
//
// The clusters are joined into a tree by Ward's criterion. A subtree whose centres cannot hold its
// rows, or cannot be filled by them, trades rows with its sibling, each at the squared distance
// between their means. Dynamic programming finds the numbers of centres with the least total cost.
#pragma once

#include "rowspan/cluster/lloyd/swaps.hpp"
#include "rowspan/cluster/sizes/candidates.hpp"
#include "rowspan/cluster/sizes/limits.hpp"

namespace rowspan::detail {

// Children come before their parent, and the root is last.
struct TreeNode {
  Index rows = 0;
  double light = 0;    // the weight of its lighter rows, which are those that are traded
  Index cluster = -1;  // for a leaf
  double cost = 0;     // for a leaf, that of its rows; else the squared distance of the children
  Index left = -1, right = -1;
};
using ClusterTree = std::vector<TreeNode>;

inline double lower_quartile(const Vector<double>& weights, std::span<const Index> rows) {
  std::vector<double> values;
  for (const Index row : rows) values.push_back(weights[row]);
  std::nth_element(values.begin(), values.begin() + std::ssize(values) / 4, values.end());
  return values[values.size() / 4];
}

// In each round, two clusters are joined if each is about the other's cheapest merge.
template <class S>
ClusterTree ward_tree(const Partition<S>& free, const Buckets& members,
                      const Vector<double>& weights) {
  constexpr double kNearlyCheapest = 2;  // exact ties would make for too many rounds
  ClusterTree tree;
  Indices kept;
  for (Index f = 0; f < free.clusters.count(); ++f) {
    if (members[f].empty()) continue;
    kept.push_back(f);
    TreeNode& leaf =
        tree.emplace_back(TreeNode{std::ssize(members[f]), lower_quartile(weights, members[f]), f});
    for (const Index row : members[f])
      leaf.cost += weights[row] > 0 ? weights[row] * free.rows.squared[row] : 0;
  }
  Clusters<S> open{free.clusters.centers(kept, Eigen::all)};
  for (Indices nodes = first_indices(std::ssize(kept)); nodes.size() > 1;) {
    const Index count = std::ssize(nodes);
    open.resize(count);
    for (Index f = 0; f < count; ++f)
      open.weights[f] = open.masses[f] = double(tree[nodes[f]].rows);
    const Neighbours neighbours(points_at(open.centers), block_of(open.centers), kMergeCandidates);
    const std::vector<Merge> merges = find_merges(open, neighbours, count);
    require(!merges.empty(), "the sizes cannot be met, as some distances are not finite");
    std::vector<double> cheapest(count, kInfinity);  // negative once the cluster is joined
    for (const Merge& merge : merges) cheapest[merge.from] = merge.loss;
    for (const auto& [loss, from, into] : merges) {
      if (cheapest[from] < 0 || loss > kNearlyCheapest * cheapest[into]) continue;
      cheapest[from] = cheapest[into] = -1;
      const TreeNode a = tree[nodes[from]], b = tree[nodes[into]];
      tree.push_back({a.rows + b.rows, std::min(a.light, b.light), -1,
                      squared_distance(open.center(from), open.center(into), open.cols()),
                      nodes[from], nodes[into]});
      open.centers.row(into) += S(double(a.rows) / double(a.rows + b.rows)) *
                                (open.centers.row(from) - open.centers.row(into));
      std::tie(nodes[from], nodes[into]) = std::pair(-1, std::ssize(tree) - 1);
    }
    kept = first_indices(count);
    std::erase_if(kept, [&](Index f) { return nodes[f] < 0; });
    std::erase(nodes, -1);
    open.centers = open.centers(kept, Eigen::all).eval();
  }
  return tree;
}

struct Share {
  Index cluster = 0, centers = 0;
};

// The leaves, with neighbours together. c centres are taken to divide a leaf's cost by
// c^(1 / dimension), and none to double it, besides the trades. `trade_factor(node)` multiplies the
// cost of the trades between its children.
template <class Factor>
std::vector<Share> allocate_centers(const ClusterTree& tree, SizeLimits limits, Index total,
                                    double dimension, Factor trade_factor) {
  const auto traded = [&](const TreeNode& node, Index centers) {
    return std::abs(node.rows - limits.nearest_allowed(node.rows, centers));
  };
  // For each node and number of centres: the least cost, and the left child's part of them.
  std::vector<std::vector<double>> costs(tree.size());
  std::vector<CompactLabels> left_parts(tree.size());
  for (Index t = 0; t < std::ssize(tree); ++t) {
    const TreeNode& node = tree[t];
    if (node.cluster >= 0) {
      const Index most = std::min(ceil_div(node.rows * total, tree.back().rows) + 1, total);
      costs[t].push_back(2 * node.cost);
      for (Index c = 1; c <= most; ++c)
        costs[t].push_back(node.cost * std::pow(double(c), -1 / dimension));
      continue;
    }
    Scope::poll();
    const std::vector<double> left = std::move(costs[node.left]),
                              right = std::move(costs[node.right]);
    const double per_row = trade_factor(t) * node.cost * node.light;
    const Index size = std::min(std::ssize(left) + std::ssize(right) - 1, total + 1);
    costs[t].assign(size, kInfinity);
    left_parts[t].resize(size);
    for (Index a = 0; a < std::ssize(left); ++a) {
      for (Index b = 0; b < std::min(std::ssize(right), size - a); ++b) {
        // What the pair trades with the rest of the tree is paid for higher up.
        const Index rows =
            traded(tree[node.left], a) + traded(tree[node.right], b) - traded(node, a + b);
        const double cost = left[a] + right[b] + per_row * double(rows);
        if (cost < costs[t][a + b])
          std::tie(costs[t][a + b], left_parts[t][a + b]) = std::pair(cost, std::uint32_t(a));
      }
    }
  }
  std::vector<Share> shares;
  for (std::vector<std::pair<Index, Index>> stack{{std::ssize(tree) - 1, total}}; !stack.empty();) {
    const auto [t, centers] = stack.back();
    stack.pop_back();
    if (tree[t].cluster >= 0) {
      shares.push_back({tree[t].cluster, centers});
    } else {
      stack.emplace_back(tree[t].left, left_parts[t][centers]);
      stack.emplace_back(tree[t].right, centers - left_parts[t][centers]);
    }
  }
  return shares;
}

}  // namespace rowspan::detail
