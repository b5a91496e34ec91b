// Each row's distance to its nearest pick, and a pool of the rows that are farthest from all picks.
#pragma once

#include "rowspan/kernels/nearest/pair_table.hpp"
#include "rowspan/matrix/pass.hpp"
#include "rowspan/passes/assign/nearest_search.hpp"
#include "rowspan/passes/samples/row_sample.hpp"

namespace rowspan::detail {

// For each row: its squared distance to the nearest pick so far, and that pick's number.
struct Coverage {
  std::vector<double> squared;
  Indices labels;
};

template <class S>
class Cover final : public Pass<S> {
 public:
  // Request.
  RowSet<S> picks;
  Index first_number = 0;  // of the first of them
  Indices picked_rows;     // sorted; they stay out of the pool
  bool computes_radii = false, returns_labels = false;
  RowSample<S> pool;
  Coverage* earlier = nullptr;  // for rows in this process: updated, so only new picks are needed

  // Result.
  Vector<S> squared_radii;  // entry t: the largest distance to the nearest of picks 0 to t
  Indices labels;

  void add(const Batch<S>& batch) override {
    if (batch.rows() == 0) return;
    Coverage own;
    Coverage& state = earlier ? *earlier : own;
    const Index offset = earlier ? batch.first_row : 0;
    state.squared.resize(std::max(std::ssize(state.squared), offset + batch.rows()), kInfinity);
    state.labels.resize(state.squared.size());
    double* squared = state.squared.data() + offset;
    Index* nearest = state.labels.data() + offset;
    if (computes_radii || picks.sparse()) {
      update_by_table(batch, squared, nearest);
    } else {
      update_by_search(batch, squared, nearest);
    }
    if (returns_labels) labels.insert(labels.end(), nearest, nearest + batch.rows());
    std::vector<double> scores(squared, squared + batch.rows());
    for (Index i = 0; batch.weights && i < batch.rows(); ++i)
      scores[i] = batch.weights[i] > 0 ? scores[i] : -1;
    for (auto row = std::lower_bound(picked_rows.begin(), picked_rows.end(), batch.first_row);
         row != picked_rows.end() && *row < batch.first_row + batch.rows(); ++row)
      scores[*row - batch.first_row] = -1;
    pool.add_largest(batch, scores);
  }

  void merge(Pass<S>& later) override {
    auto& other = static_cast<Cover&>(later);
    pool.merge(other.pool);
    widen_radii(other.squared_radii);
    labels.insert(labels.end(), other.labels.begin(), other.labels.end());
  }

  std::string_view name() const override { return "cover"; }
  void request(Archive& archive) override {
    archive(picks, first_number, picked_rows, computes_radii, returns_labels);
    pool.request(archive);
  }
  void result(Archive& archive) override { archive(pool, squared_radii, labels); }

 private:
  void widen_radii(const Vector<S>& other) {
    if (other.size() == 0) return;
    squared_radii = squared_radii.size() > 0 ? squared_radii.cwiseMax(other).eval() : other;
  }

  // The search's own distance may have lost digits, so it is computed again.
  void update_by_search(const Batch<S>& batch, double* squared, Index* nearest) const {
    constexpr double kSearchError = 1.01;
    const FlatSet<S> points{picks.dense, Dense<S>(0, picks.cols)};
    const SearchRoute<S> route = route_for(batch, points, {batch.rows()});
    const NearestSearch<S> search(points, true, route);
    const bool is_exact = route.method != SearchMethod::kProduct;
    batch.scan(picks.rows(), [&](const Block<S>& block, Index first, int) {
      Indices found(block.rows);
      std::vector<S> estimates(block.rows);
      search.find(block, 1, nullptr, found.data(), estimates.data());
      for (Index i = 0, row = first; i < block.rows; ++i, ++row) {
        if (estimates[i] > kSearchError * squared[row]) continue;
        const double distance =
            is_exact ? estimates[i]
                     : squared_distance(block.row(i), row_of(picks.dense, found[i]), block.cols);
        if (distance < squared[row])
          std::tie(squared[row], nearest[row]) = std::pair(distance, first_number + found[i]);
      }
    });
  }

  void update_by_table(const Batch<S>& batch, double* squared, Index* nearest) {
    const PairTable<S> table(picks.block(), Pairing::kSquaredDistance);
    const Index count = picks.rows(), step = std::max<Index>(kMaxScratchScores / table.stride(), 1);
    std::vector<Vector<S>> radii(thread_count(), Vector<S>::Zero(count));
    std::vector<Scratch<S>> scratch(thread_count());
    batch.scan(count, [&](const Block<S>& block, Index first, int slot) {
      S* largest = radii[slot].data();
      for (Index done = 0; done < block.rows; done += step) {
        const Block<S> part = block.slice(done, std::min(step, block.rows - done));
        S* distances = scratch[slot].get(part.rows * table.stride());
        table.measure(part, distances);
        for (Index i = 0, row = first + done; i < part.rows;
             ++i, ++row, distances += table.stride()) {
          const bool counts = computes_radii && part.weight(i) > 0;
          auto least = S(squared[row]);
          for (Index f = 0; f < count; ++f) {
            if (distances[f] < least)
              std::tie(least, nearest[row]) = std::pair(distances[f], first_number + f);
            if (counts) largest[f] = std::max(largest[f], least);
          }
          squared[row] = least;
        }
      }
    });
    for (std::size_t slot = 0; computes_radii && slot < radii.size(); ++slot)
      widen_radii(radii[slot]);
  }
};

}  // namespace rowspan::detail
