// Solves the transportation problem: assign each row to one of its candidate clusters, within the
// limits on their sizes, at the least cost.
//
// Each cluster has a price, and each row is always in a cluster with its least cost + price. While
// a cluster has too many rows, one is passed along the cheapest chain of clusters to one that has
// too few, and prices rise to keep that so. These are successive shortest paths (Ahuja, Magnanti
// and Orlin, "Network Flows"), on a graph that has a node for each cluster and none for the rows.
// So the time for a move does not grow with the rows, and good prices leave few moves to make.
//
// A far cluster that is a little too cheap would draw a whole town's rows, only to pass them back
// one by one. So rows go at once only to near candidates. For the others, a single row is moved and
// its surplus passed on, which either lowers the cost or corrects the prices for them all.
#pragma once

#include "rowspan/cluster/sizes/candidates.hpp"
#include "rowspan/cluster/sizes/limits.hpp"
#include "rowspan/core/parallel.hpp"

namespace rowspan::detail {

class Transport {
 public:
  // `labels` must be among the candidates and within the limits. The prices are arbitrary. Both are
  // replaced by the optimal ones. A price is then positive only for a cluster that is full, and
  // negative only for one that has its least size.
  static void solve(const Candidates& candidates, SizeLimits limits, CompactLabels& labels,
                    std::vector<double>& prices) {
    Transport transport(candidates, limits, labels, prices);
    transport.balance();
    while (transport.try_cheaper_moves()) {
    }
    transport.settle_prices();
  }

 private:
  // The rows of a cluster that could move to `target`, in a heap by what that costs. Entries stay
  // after their rows have left, until they come to the top or fill the heap.
  struct Edge {
    using Move = std::pair<float, std::uint32_t>;
    std::uint32_t target = 0;
    float least = 0;  // a lower bound on the heap's costs, so that most heaps need not be read
    std::vector<Move> moves{};
  };

  // How the search reached a node, and by which row if both nodes are clusters.
  struct Path {
    double length = kInfinity;
    Index from = -1, row = -1;
  };

  Transport(const Candidates& candidates, SizeLimits limits, CompactLabels& labels,
            std::vector<double>& prices);

  void balance();
  bool try_cheaper_moves();
  void settle_prices();
  bool has_move(Index from, Edge& edge) const {
    for (; !edge.moves.empty() && labels_[edge.moves[0].second] != from; edge.moves.pop_back())
      std::pop_heap(edge.moves.begin(), edge.moves.end(), std::greater());
    edge.least = edge.moves.empty() ? std::numeric_limits<float>::infinity() : edge.moves[0].first;
    return !edge.moves.empty();
  }
  void list_moves(Index row);
  void pass_row_from(Index source);
  void search_from(Index source);
  void relax_edges(Index node);

  void reach(Index node, Index from, double cost, Index row = -1) {
    const double length = paths_[from].length + std::max(cost + prices_[node] - prices_[from], 0.0);
    if (!(length < std::min(paths_[node].length, shortest_))) return;
    if (paths_[node].length == kInfinity) reached_.push_back(node);
    paths_[node] = {length, from, row};
    if (excess_[node] < 0) {
      std::tie(shortest_, end_) = std::pair(length, node);
    } else {
      queue_.emplace_back(length, node);
      std::push_heap(queue_.begin(), queue_.end(), std::greater());
    }
  }

  const Candidates& candidates_;
  SizeLimits limits_;
  CompactLabels& labels_;
  std::vector<double>& prices_;
  // Each cluster has a quota within the limits, and an excess of rows over it. A last node, the
  // pool, trades quotas: a path through it raises one, and lowers another.
  Index pool_;
  Indices quotas_, excess_;
  std::vector<std::vector<Edge>> edges_;  // for each cluster, sorted by target

  // The state of a search.
  std::vector<Path> paths_;
  Indices reached_;
  std::vector<std::pair<double, Index>> queue_;
  double shortest_ = kInfinity;  // the length of the best path so far to a node that lacks rows
  Index end_ = -1, searches_ = 0;
};

inline Transport::Transport(const Candidates& candidates, SizeLimits limits, CompactLabels& labels,
                            std::vector<double>& prices)
    : candidates_(candidates),
      limits_(limits),
      labels_(labels),
      prices_(prices),
      pool_(std::ssize(prices)),
      quotas_(pool_),
      excess_(pool_ + 1),
      edges_(pool_),
      paths_(pool_ + 1) {
  const Index rows = std::ssize(labels);
  parallel_ranges(rows, kTaskValues / kPanel, [&](Index begin, Index end) {
    for (Index row = begin; row < end; ++row) {
      // A row stays on a tie, so that identical rows do not all crowd into one cluster.
      double least = candidates.cost(row, labels[row]) + prices[labels[row]];
      for (const auto& [cluster, cost] : candidates.of(row)) {
        if (cost <= candidates.near_cost(row) && cost + prices[cluster] < least)
          std::tie(least, labels[row]) = std::pair(cost + prices[cluster], cluster);
      }
    }
  });
  for (const Index label : labels) ++excess_[label];
  excess_[pool_] = -rows;
  for (Index f = 0; f < pool_; ++f) {
    quotas_[f] = limits.quota(excess_[f], prices[f]);
    excess_[f] -= quotas_[f];
    excess_[pool_] += quotas_[f];
  }
  prices.push_back(0);
  parallel_ranges(pool_, ceil_div(pool_, thread_count()), [&](Index begin, Index end) {
    for (Index row = 0; row < rows; ++row) {
      if (labels[row] >= begin && labels[row] < end) list_moves(row);
    }
  });
}

inline void Transport::list_moves(Index row) {
  const Index own = labels_[row];
  const float own_cost = candidates_.cost(row, own);
  std::vector<Edge>& edges = edges_[own];
  for (const auto& [cluster, cost] : candidates_.of(row)) {
    if (cluster == own) continue;
    auto edge = std::lower_bound(edges.begin(), edges.end(), cluster,
                                 [](const Edge& a, Index b) { return a.target < b; });
    if (edge == edges.end() || edge->target != cluster) edge = edges.insert(edge, {cluster});
    std::vector<Edge::Move>& moves = edge->moves;
    if (moves.size() == moves.capacity()) {
      if (std::erase_if(moves, [&](Edge::Move move) { return labels_[move.second] != own; }) > 0)
        std::make_heap(moves.begin(), moves.end(), std::greater());
      moves.reserve(moves.size() + moves.size() / 4 + 3);
    }
    moves.emplace_back(cost - own_cost, std::uint32_t(row));
    std::push_heap(moves.begin(), moves.end(), std::greater());
    edge->least = moves[0].first;
  }
}

inline void Transport::balance() {
  for (Index source = 0; source <= pool_; ++source) {
    while (excess_[source] > 0) pass_row_from(source);
  }
}

// Returns whether any row preferred another cluster at the present prices.
inline bool Transport::try_cheaper_moves() {
  // Smaller savings are ignored: as a fraction of a row's mean cost, and of the terms of a saving.
  constexpr double kNegligible = 1e-4, kRounding = 1e-6;
  double total = 0;
  for (Index row = 0; row < std::ssize(labels_); ++row)
    total += candidates_.cost(row, labels_[row]);
  bool found = false;
  for (Index from = 0; from < pool_ && total > 0; ++from) {
    for (Index e = 0; e < std::ssize(edges_[from]); ++e) {
      while (has_move(from, edges_[from][e])) {
        const Index target = edges_[from][e].target;
        const auto [cost, row] = edges_[from][e].moves[0];
        const double margin = kNegligible * total / double(labels_.size()) +
                              kRounding * (std::abs(cost) + kRounding * std::abs(prices_[from]));
        if (prices_[from] - prices_[target] - cost <= margin) break;
        found = true;
        --excess_[from];
        ++excess_[target];
        labels_[row] = std::uint32_t(target);
        list_moves(row);
        pass_row_from(target);
      }
    }
  }
  return found;
}

inline void Transport::settle_prices() {
  const double pool_price = prices_.back();
  prices_.pop_back();
  for (Index f = 0; f < pool_; ++f) {
    const bool binds = limits_.least == limits_.most ||
                       quotas_[f] == (prices_[f] > pool_price ? limits_.most : limits_.least);
    prices_[f] = binds ? prices_[f] - pool_price : 0;
  }
}

// Dijkstra's search for the nearest node that lacks rows. It then raises the prices of the nearer
// nodes, so that each step on the path is a tie.
inline void Transport::search_from(Index source) {
  constexpr Index kSearchesBetweenPolls = 256;
  if (++searches_ % kSearchesBetweenPolls == 0) Scope::poll();
  for (const Index node : reached_) paths_[node] = {};
  paths_[source].length = 0;
  reached_ = {source};
  queue_ = {{0, source}};
  shortest_ = kInfinity;
  while (!queue_.empty() && queue_.front().first < shortest_) {
    const auto [length, node] = queue_.front();
    std::pop_heap(queue_.begin(), queue_.end(), std::greater());
    queue_.pop_back();
    if (length == paths_[node].length) relax_edges(node);
  }
  require(shortest_ < kInfinity, "the sizes cannot be met, as some distances are not finite");
  for (const Index node : reached_) prices_[node] += std::max(shortest_ - paths_[node].length, 0.0);
}

inline void Transport::relax_edges(Index node) {
  if (node == pool_) {
    for (Index f = 0; f < pool_; ++f) {
      if (quotas_[f] > limits_.least) reach(f, pool_, 0);
    }
    return;
  }
  if (quotas_[node] < limits_.most) reach(pool_, node, 0);
  const double start = paths_[node].length - prices_[node];
  for (Edge& edge : edges_[node]) {
    const double limit = std::min(paths_[edge.target].length, shortest_);
    if (start + edge.least + prices_[edge.target] < limit && has_move(node, edge))
      reach(edge.target, node, edge.least, edge.moves[0].second);
  }
}

inline void Transport::pass_row_from(Index source) {
  search_from(source);
  --excess_[source];
  ++excess_[end_];
  for (Index node = end_; node != source; node = paths_[node].from) {
    const auto [length, from, row] = paths_[node];
    if (node == pool_) {
      ++quotas_[from];
    } else if (from == pool_) {
      --quotas_[node];
    } else {
      labels_[row] = std::uint32_t(node);
      list_moves(row);
    }
  }
}

}  // namespace rowspan::detail
