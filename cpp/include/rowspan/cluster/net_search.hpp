// Goes through the tuples of flats of one span's net. A tuple of cells is dropped only when a
// lower bound shows that nothing in it beats the best cost by the factor 1 + eps.
#pragma once

#include <chrono>

#include "rowspan/cluster/flat_net.hpp"
#include "rowspan/cluster/partition_bound.hpp"
#include "rowspan/cluster/refine.hpp"

namespace rowspan::detail {

struct NetProblem {
  Index n_clusters = 0, dim = 0;
  bool affine = false;
  double eps = 0;
  double mesh = 0, radius = 0;  // the paper's δ / sqrt(d) and R
  double negligible = 0;        // a cost at the level of rounding
  std::chrono::steady_clock::time_point deadline;

  bool late() const { return std::chrono::steady_clock::now() >= deadline; }
};

struct NetOutcome {
  double cost = kInfinity;  // the best so far
  FlatSet<double> flats{};  // empty unless this search found it
  double lower_bound = kInfinity;
  Index visited = 0;
  bool finished = false;
};

template <class = void>
class NetSearch {
 public:
  NetSearch(Small points, Vector<double> away, Vector<double> weights, const NetProblem& problem)
      : points_(std::move(points)),
        weights_(std::move(weights)),
        problem_(problem),
        net_(points_, away, weights_, problem.dim, problem.affine),
        away_(std::move(away)) {}

  // Stops unfinished after about `budget` cells.
  NetOutcome run(double cost, Index budget) const;

 private:
  struct Node {
    std::vector<Cell> cells;
    double bound = 0;
    double promise = 0;  // the cost of the cells' middle flats
    bool operator<(const Node& other) const { return promise > other.promise; }
  };

  // What one thread did with one node in one round.
  struct Work {
    NetOutcome outcome;
    std::vector<Node> stack;
    Small low, middle, high;  // flats x points
  };

  double target(const NetOutcome& outcome) const {
    return outcome.cost <= problem_.negligible ? 0
                                               : outcome.cost / (1 + problem_.eps) * (1 + 1e-12);
  }

  bool next_charts(std::vector<Indices>& charts) const;
  void measure(const Node& node, Index f, Work& work) const {
    net_.measure(node.cells[f], row_of(work.low, f), row_of(work.middle, f), row_of(work.high, f));
  }
  void judge(Node& node, Work& work) const;
  double bound_by_partitions(const Work& work, double target) const;
  void polish(const Node& node, NetOutcome& outcome) const;
  void explore(Work& work, Index budget) const;

  Small points_;
  Vector<double> weights_;
  NetProblem problem_;
  FlatNet net_;
  Vector<double> away_;
};

// Steps through the multisets of charts, since the order of the flats does not matter.
template <class T>
bool NetSearch<T>::next_charts(std::vector<Indices>& charts) const {
  for (Index f = std::ssize(charts) - 1; f >= 0; --f) {
    if (!next_subset(charts[f], net_.cols())) continue;
    std::fill(charts.begin() + f + 1, charts.end(), charts[f]);
    return true;
  }
  return false;
}

// Points that only one cell can be nearest to have a known cluster, whose best fit is a bound.
template <class T>
double NetSearch<T>::bound_by_partitions(const Work& work, double target) const {
  constexpr Index kMostOpen = 8;
  const Index count = problem_.n_clusters;
  std::vector<Scatter> clusters(count, Scatter(net_.cols(), problem_.affine));
  std::vector<double> simple(count), costs(count);
  Indices unknown;
  double unknown_cost = 0;
  for (Index i = 0; i < points_.rows(); ++i) {
    Index nearest = 0;
    const double least = work.low.col(i).minCoeff(&nearest);
    if ((work.low.col(i).array() <= work.high.col(i).minCoeff()).count() == 1) {
      clusters[nearest].add(row_of(points_, i), weights_[i]);
      simple[nearest] += weights_[i] * least;
    } else {
      unknown.push_back(i);
      unknown_cost += weights_[i] * least;
    }
  }
  double bound = unknown_cost;
  for (Index f = 0; f < count; ++f) {
    costs[f] = clusters[f].least_cost(problem_.dim);
    bound += std::max(costs[f], simple[f]);
  }
  if (bound >= target || std::ssize(unknown) * std::log2(double(count)) > kMostOpen) return bound;
  std::vector<OpenPoint> open;
  for (const Index i : unknown) {
    open.push_back({row_of(points_, i), weights_[i], {}});
    for (Index f = 0; f < count; ++f) {
      if (work.low(f, i) <= work.high.col(i).minCoeff()) open.back().allowed.push_back(f);
    }
  }
  return std::max(bound, partition_bound(clusters, costs, open, problem_.dim, target));
}

// Takes the cells' middle flats, which lie on the net, and refits them to their own rows.
template <class T>
void NetSearch<T>::polish(const Node& node, NetOutcome& outcome) const {
  const Index dim = problem_.dim;
  FlatSet<double> flats{Small(problem_.n_clusters, net_.cols()),
                        Small(problem_.n_clusters * dim, net_.cols()), dim, problem_.affine};
  for (Index f = 0; f < flats.count(); ++f) {
    const Small flat = net_.middle_flat(node.cells[f]);
    flats.centers.row(f) = flat.row(0);
    flats.bases.middleRows(f * dim, dim) = flat.bottomRows(dim);
  }
  Clustering<double> found =
      refine(borrowed_matrix(points_).weighted(weights_), std::move(flats), 2, {30, 1e-9});
  found.cost += weights_.dot(away_);
  if (found.cost < outcome.cost)
    std::tie(outcome.cost, outcome.flats) = std::pair(found.cost, std::move(found.flats));
}

template <class T>
void NetSearch<T>::judge(Node& node, Work& work) const {
  ++work.outcome.visited;
  double simple = 0;
  node.promise = 0;
  for (Index i = 0; i < points_.rows(); ++i) {
    simple += weights_[i] * work.low.col(i).minCoeff();
    node.promise += weights_[i] * work.middle.col(i).minCoeff();
  }
  if (node.promise < work.outcome.cost * (1 - 1e-9)) polish(node, work.outcome);
  node.bound = std::max(node.bound, simple);
  // The net ends at R from the points: each flat of a best solution has a point within R.
  for (Index f = 0; f < problem_.n_clusters; ++f) {
    const double nearest = work.low.row(f).cwiseProduct(weights_.transpose()).minCoeff();
    if (nearest > square(problem_.radius)) node.bound = std::max(node.bound, nearest);
  }
  const double enough = target(work.outcome);
  if (node.bound < enough) node.bound = std::max(node.bound, bound_by_partitions(work, enough));
}

// Depth first, the more promising half first, until the budget is spent.
template <class T>
void NetSearch<T>::explore(Work& work, Index budget) const {
  const Index count = problem_.n_clusters;
  for (Small* table : {&work.low, &work.middle, &work.high}) table->resize(count, points_.rows());
  while (!work.stack.empty() && work.outcome.visited < budget && !problem_.late()) {
    Scope::poll();
    Node node = std::move(work.stack.back());
    work.stack.pop_back();
    Index flat = 0;
    for (Index f = 1; f < count; ++f) {
      if (net_.longest_side(node.cells[f]).second > net_.longest_side(node.cells[flat]).second)
        flat = f;
    }
    const auto [side, length] = net_.longest_side(node.cells[flat]);
    if (node.bound >= target(work.outcome) || length <= problem_.mesh / 2) {
      work.outcome.lower_bound = std::min(work.outcome.lower_bound, node.bound);
      continue;
    }
    for (Index f = 0; f < count; ++f) {
      if (f != flat) measure(node, f, work);
    }
    const Index before = std::ssize(work.stack);
    node.cells[flat].half[side] /= 2;
    for (const double sign : {-1, 1}) {
      Node child = node;
      child.cells[flat].middle[side] += sign * child.cells[flat].half[side];
      // Flats in one chart are kept in the order of their first parameter.
      const auto mirrored = [](const Cell& a, const Cell& b) {
        return a.axes == b.axes && a.middle[0] - a.half[0] >= b.middle[0] + b.half[0] &&
               a.half[0] > 0;
      };
      if (std::adjacent_find(child.cells.begin(), child.cells.end(), mirrored) != child.cells.end())
        continue;
      measure(child, flat, work);
      judge(child, work);
      work.stack.push_back(std::move(child));
    }
    std::sort(work.stack.begin() + before, work.stack.end());
  }
}

// Rounds of fixed size share the best cost, so the result does not depend on the threads.
template <class T>
NetOutcome NetSearch<T>::run(double cost, Index budget) const {
  constexpr Index kRound = 32;
  NetOutcome outcome{cost};
  std::vector<Node> heap;
  std::vector<Indices> charts(problem_.n_clusters, first_indices(problem_.dim));
  bool more_charts = true;
  while ((more_charts || !heap.empty()) && outcome.visited < budget && !problem_.late()) {
    std::vector<Work> round;
    while (std::ssize(round) < kRound && (more_charts || !heap.empty())) {
      Node node;
      if (more_charts && std::ssize(heap) < 1024) {
        for (const Indices& chart : charts) node.cells.push_back(net_.whole(chart));
        more_charts = next_charts(charts);
      } else {
        std::pop_heap(heap.begin(), heap.end());
        node = std::move(heap.back());
        heap.pop_back();
      }
      Work& work = round.emplace_back();
      work.outcome.cost = outcome.cost;
      work.stack.push_back(std::move(node));
    }
    // Longer dives leave fewer nodes behind, which bounds the heap.
    const Index dive = 64 + std::ssize(heap) / 8;
    parallel_for(std::ssize(round), [&](Index task, int) { explore(round[task], dive); });
    for (Work& work : round) {
      if (work.outcome.cost < outcome.cost) {
        outcome.cost = work.outcome.cost;
        outcome.flats = std::move(work.outcome.flats);
      }
      outcome.lower_bound = std::min(outcome.lower_bound, work.outcome.lower_bound);
      outcome.visited += work.outcome.visited;
      for (Node& node : work.stack) {
        heap.push_back(std::move(node));
        std::push_heap(heap.begin(), heap.end());
      }
    }
  }
  for (const Node& node : heap) outcome.lower_bound = std::min(outcome.lower_bound, node.bound);
  if (more_charts) outcome.lower_bound = 0;
  outcome.finished = !more_charts && heap.empty();
  return outcome;
}

}  // namespace rowspan::detail
