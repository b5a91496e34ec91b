// Solves the transportation problem approximately: assign each row to one of its candidate
// clusters, with at most `cap` rows in a cluster, at the least cost.
//
// This is Bertsekas and Castañon's "The Auction Algorithm for the Transportation Problem". A row
// bids for the cluster with the least cost + price. It offers that price, plus its margin over the
// second best, plus ε, and displaces the lowest bid if the cluster is full. Bids rise by at least
// ε, so the auction ends. ε-scaling: runs with a large ε find approximate prices in few bids, and
// start the runs with a smaller ε.
#pragma once

#include <numeric>
#include <span>

#include "rowspan/core/memory.hpp"
#include "rowspan/core/subsets.hpp"

namespace rowspan::detail {

// For each row, its candidate clusters and its squared distances to them, in CSR layout.
template <class S>
struct Candidates {
  struct Arc {
    std::uint32_t cluster = 0;
    S squared = 0;
  };

  Indices starts{0};
  std::vector<Arc> arcs{};
  std::vector<double> weights{};

  Index rows() const { return std::ssize(weights); }
  std::span<const Arc> of(Index row) const {
    return {arcs.data() + starts[row], arcs.data() + starts[row + 1]};
  }
  // The arc to `cluster`, or null.
  static const Arc* find(std::span<const Arc> among, Index cluster) {
    for (const Arc& arc : among) {
      if (arc.cluster == std::uint32_t(cluster)) return &arc;
    }
    return nullptr;
  }
  double cost(Index row, S squared) const { return weights[row] > 0 ? weights[row] * squared : 0; }

  double least_value(Index row, const std::vector<double>& prices) const {
    double least = kInfinity;
    for (const Arc& arc : of(row))
      least = std::min(least, cost(row, arc.squared) + prices[arc.cluster]);
    return least;
  }
};

template <class S>
class Auction {
 public:
  // The candidates must admit an assignment within the cap. The starting prices are arbitrary.
  Auction(const Candidates<S>& candidates, std::vector<double> prices, Index cap)
      : candidates_(candidates),
        cap_(cap),
        prices_(std::move(prices)),
        bids_(prices_.size()),
        labels_(candidates.rows()),
        costs_(candidates.rows()) {}

  // Ends with ε ≈ relative_epsilon x the mean cost of a row. `known_cost` is the cost of any
  // feasible assignment.
  void solve(double relative_epsilon, double known_cost) {
    const double per_row = relative_epsilon / double(candidates_.rows());
    epsilon_ = kScaling * per_row * known_cost;
    for (bool first = true;; first = false) {
      run(first);
      const double target = std::max(
          per_row * cost(), kResolution * *std::max_element(prices_.begin(), prices_.end()));
      if (cost() == 0 || epsilon_ <= kNearEnough * target) return;
      epsilon_ = std::max(epsilon_ / kScaling, target);
    }
  }

  const Indices& labels() const { return labels_; }
  const std::vector<double>& prices() const { return prices_; }
  double cost() const { return std::accumulate(costs_.begin(), costs_.end(), 0.0); }

 private:
  using Bid = std::pair<double, Index>;  // a price and a row

  // Each run divides ε by kScaling, until it is within kNearEnough times its target.
  static constexpr double kScaling = 4, kNearEnough = 1.25;
  static constexpr double kReserveGrowth = 1.5;  // of the increment of the reserve price
  static constexpr double kResolution = 1e-12;  // the least relative price rise, safe from rounding
  // The first run multiplies ε by kScaling after every this many bids for each row, since its
  // prices evidently have far to move.
  static constexpr Index kFirstRunBidsPerRow = 4;

  void run(bool first);
  void assign_all(Indices& unassigned, bool epsilon_grows);
  void bid(Index row, Indices& unassigned);
  Index free_slots(Index f) const { return cap_ - std::ssize(bids_[f]); }

  const Candidates<S>& candidates_;
  Index cap_;
  double epsilon_ = 0;
  std::vector<double> prices_;
  std::vector<std::vector<Bid>> bids_;  // a heap for each cluster, the lowest on top
  Indices labels_;
  std::vector<double> costs_;
};

// At the optimum, clusters that are not full have the lowest price (complementary slackness), but
// their starting prices may be too high. So raise a reserve price under all clusters, and evict the
// bids below it, until the violation is small.
template <class S>
void Auction<S>::run(bool first) {
  for (std::vector<Bid>& bids : bids_) bids.clear();
  Indices unassigned = first_indices(candidates_.rows());
  double reserve = 0;
  for (double step = epsilon_;; step *= kReserveGrowth) {
    assign_all(unassigned, first);
    double violation = 0;
    for (Index f = 0; f < std::ssize(prices_); ++f)
      violation += double(free_slots(f)) * (prices_[f] - reserve);
    if (violation <= epsilon_ * double(candidates_.rows()) / 8) break;
    reserve += std::max(step, epsilon_);
    for (Index f = 0; f < std::ssize(prices_); ++f) {
      prices_[f] = std::max(prices_[f], reserve);
      for (std::vector<Bid>& bids = bids_[f]; !bids.empty() && bids[0].first < reserve;
           bids.pop_back()) {
        unassigned.push_back(bids[0].second);
        std::pop_heap(bids.begin(), bids.end(), std::greater());
      }
    }
  }
  const double least = *std::min_element(prices_.begin(), prices_.end());
  for (double& price : prices_) price -= least;
}

template <class S>
void Auction<S>::assign_all(Indices& unassigned, bool epsilon_grows) {
  constexpr Index kBidsBetweenPolls = 1 << 16;
  Index count = 0;
  for (Indices bidding; !unassigned.empty(); bidding.clear()) {
    bidding.swap(unassigned);
    for (const Index row : bidding) {
      bid(row, unassigned);
      if (++count % kBidsBetweenPolls == 0) Scope::poll();
      if (epsilon_grows && count % (kFirstRunBidsPerRow * candidates_.rows()) == 0)
        epsilon_ *= kScaling;
    }
  }
}

template <class S>
void Auction<S>::bid(Index row, Indices& unassigned) {
  double best = kInfinity, second = kInfinity;
  Index f = -1;
  for (const auto& [cluster, squared] : candidates_.of(row)) {
    const double cost = candidates_.cost(row, squared), value = cost + prices_[cluster];
    if (cluster == f) continue;
    second = std::min(second, std::max(best, value));
    if (value < best) std::tie(best, f, costs_[row]) = std::tuple(value, cluster, cost);
  }
  require(f >= 0, "max_size cannot be met, as some distances are not finite");
  labels_[row] = f;
  std::vector<Bid>& bids = bids_[f];
  if (free_slots(f) == 0) {
    unassigned.push_back(bids[0].second);
    std::pop_heap(bids.begin(), bids.end(), std::greater());
    bids.pop_back();
  }
  const double margin = second < kInfinity ? second - best : 0;
  bids.emplace_back(prices_[f] + margin + std::max(epsilon_, kResolution * prices_[f]), row);
  std::push_heap(bids.begin(), bids.end(), std::greater());
  if (free_slots(f) == 0) prices_[f] = bids[0].first;
}

}  // namespace rowspan::detail
