// Exact search for each row's nearest flats: the result is that of brute force, apart from ties.
// Narrow rows, or few centres, are searched across the vector lanes, and others by a product.
// For dense rows and many centres, lower bounds from integer products rule out most centres. A
// trial on a few rows decides whether the bounds save time, and how many directions to project on.
#pragma once

#include <memory>
#include <optional>

#include "rowspan/kernels/flat_table.hpp"
#include "rowspan/kernels/integer/bounds.hpp"
#include "rowspan/kernels/nearest/lane_search.hpp"
#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/matrix/batch.hpp"

namespace rowspan::detail {

// kLanes finds only the one nearest centre.
enum class SearchMethod : std::uint8_t { kProduct, kLanes, kIntegers };

// The method of search. It affects the running time, never the result.
template <class S>
struct SearchRoute {
  SearchMethod method = SearchMethod::kProduct;
  Dense<S> directions{};  // orthonormal columns; or none
};

template <class S>
class NearestSearch {
 public:
  NearestSearch(const FlatSet<S>& flats, bool dense_rows, const SearchRoute<S>& route = {})
      : flats_(flats) {
    if (route.method == SearchMethod::kLanes) {
      centers_ = row_pointers(view(flats.centers));
    } else if (route.method == SearchMethod::kIntegers) {
      integers_ = std::make_shared<IntegerBounds<S>>(flats.centers, view(route.directions));
    } else {
      table_ = std::make_shared<FlatTable<S>>(flats, dense_rows);
    }
  }

  // Writes `count` labels and squared distances for each row, nearest first. `guesses`, if given,
  // has a likely label for each row. Returns the number of exact distances computed after pruning;
  // 0 without bounds.
  Index find(const Block<S>& x, Index count, const Index* guesses, Index* labels,
             S* squared) const {
    if (integers_) return find_by_bounds(x, count, guesses, labels, squared);
    if (!table_) {
      LaneSearch<S>(centers_, x.cols).find(x.dense(), labels, squared);
      return 0;
    }
    const Index stride = table_->stride(), step = std::max<Index>(kMaxScratchScores / stride, 1);
    thread_local PerThread<Scratch<S>> scratch;
    std::vector<S> oversized(stride > kMaxScratchScores ? stride : 0);
    S* scores =
        oversized.empty() ? scratch->get(std::min(step, x.rows) * stride) : oversized.data();
    for (Index first = 0; first < x.rows; first += step) {
      const Block<S> part = x.slice(first, std::min(step, x.rows - first));
      table_->score(part, scores);
      for (Index i = 0; i < part.rows; ++i, labels += count, squared += count)
        table_->nearest(part, i, scores + i * stride, {count, labels, squared});
    }
    return 0;
  }

 private:
  Index find_by_bounds(const Block<S>& x, Index count, const Index* guesses, Index* labels,
                       S* squared) const;

  const FlatSet<S>& flats_;
  std::vector<const S*> centers_;
  std::shared_ptr<const FlatTable<S>> table_;
  std::shared_ptr<const IntegerBounds<S>> integers_;
};

template <class S>
Index NearestSearch<S>::find_by_bounds(const Block<S>& x, Index count, const Index* guesses,
                                       Index* labels, S* squared) const {
  constexpr Index kChunk = IntegerBounds<S>::kChunk;
  thread_local PerThread<Scratch<Word>> word_scratch;
  thread_local PerThread<Scratch<float>> bound_scratch;
  thread_local PerThread<std::vector<typename IntegerBounds<S>::Code>> codes_storage;
  auto& codes = *codes_storage;
  const Index padded = round_up(x.rows, kShortTileRows);
  Word* words = word_scratch->get(padded * integers_->depth());
  float* bounds = bound_scratch->get(padded * kChunk);
  codes.assign(padded, {});
  integers_->encode(x, words, codes.data());

  Index computed = 0;
  const auto list = [&](Index i) {
    return Shortlist<S>{count, labels + i * count, squared + i * count};
  };
  const auto exact = [&](Index i, Index f) {
    ++computed;
    return squared_distance(x.row(i), row_of(flats_.centers, f), x.cols);
  };
  for (Index i = 0; i < x.rows; ++i) {
    const Index guess = guesses ? guesses[i] : -1;
    list(i).clear();
    if (guess >= 0) list(i).offer(guess, exact(i, guess));
  }
  for (Index first = 0; first < flats_.count(); first += kChunk) {
    const Index size = integers_->bound(words, codes.data(), x.rows, first, bounds);
    for (Index i = 0; i < x.rows; ++i) {
      list(i).consider(
          bounds + i * kChunk, size, first,
          [&, code = codes[i]](S limit) { return integers_->threshold(limit, code); },
          [&](Index f, float) { return exact(i, f); });
    }
  }
  return computed;
}

// A cost model for one row, in float multiply-adds, measured with AVX2. `computed` is the number of
// exact distances per row.
struct SearchCosts {
  static constexpr double kIntegerTerm = 0.31, kEncodedColumn = 26, kBoundedRow = 6000;
  static constexpr double kPlainCenter = 12, kBoundedCenter = 11;  // in addition to the product
  static constexpr double kPlainColumn = 4, kPlainRow = 1500;
  static constexpr double kLaneTerm = 1.5, kLaneCenter = 4, kLaneColumn = 5;
  static constexpr double kComputedColumn = 3.5, kComputedCenter = 500;

  double centers, cols, precision;  // precision is 1 for float, 2 for double

  double product() const {
    const double padded = std::ceil(centers / kLanes<float>) * kLanes<float>;
    return precision * (padded * (cols + kPlainCenter) + kPlainColumn * cols) + kPlainRow;
  }
  double lanes() const {
    return precision * (centers * (kLaneTerm * cols + kLaneCenter) + kLaneColumn * cols);
  }
  double bounded(Index directions, double computed) const {
    const double head = directions > 0 ? double(directions) : cols;
    return centers * (kIntegerTerm * head + kBoundedCenter) + computed * kComputedCenter +
           kBoundedRow +
           precision * cols * (double(directions) + kEncodedColumn + kComputedColumn * computed);
  }
};

// Approximate principal directions of the centres, as orthonormal columns in order of decreasing
// variance: a few steps of orthogonal iteration on a subset of the centres.
template <class S>
Dense<S> principal_center_directions(const Dense<S>& centers, Index count) {
  constexpr Index kRowsPerDirection = 8;
  constexpr int kSteps = 2;
  const Index spacing = ceil_div(centers.rows(), kRowsPerDirection * count);
  Dense<S> subset = copy_of(Strided<S>{centers.data(), centers.rows() / spacing, centers.cols(),
                                       spacing * centers.cols(), 1});
  subset.rowwise() -= subset.colwise().mean().eval();
  subset /= std::max(subset.cwiseAbs().maxCoeff(), std::numeric_limits<S>::min());
  Dense<S> directions = noise_matrix<S>(centers.cols(), count, Random());
  for (int step = 0; step < kSteps; ++step) {
    const Dense<S> coordinates = multiply(subset, directions);
    directions = multiply(view(subset).t(), view(coordinates));
    orthonormalize(directions);
  }
  return directions;
}

struct SearchRequest {
  Index rows = 0;        // the number of rows to be searched
  Index count = 1;       // nearest flats to find for each row
  bool guessed = false;  // most rows will come with a correct guess
};

// Picks the cheapest route under SearchCosts. `read(i)` returns row i of the `available` dense rows
// that the trial may use.
template <class S, class Read>
SearchRoute<S> choose_route(const FlatSet<S>& flats, const SearchRequest& request, Index available,
                            Read read) {
  // A trial costs about as much as searching kRowsForIntegers rows, and computing the directions as
  // much as searching kRowsForDirections. Smaller searches skip them.
  constexpr Index kRowsForIntegers = 256, kRowsForDirections = 8192;
  constexpr Index kTrialRows = 48, kMaxDirections = 256;
  const Index cols = flats.cols();
  const SearchCosts costs{double(flats.count()), double(cols), double(sizeof(S)) / sizeof(float)};
  const bool in_lanes = flats.dim == 0 && request.count == 1 && costs.lanes() < costs.product();
  SearchRoute<S> best{in_lanes ? SearchMethod::kLanes : SearchMethod::kProduct};
  double best_cost = in_lanes ? costs.lanes() : costs.product();
  if (flats.dim > 0 || cols > IntegerBounds<S>::kMaxCols || request.rows < kRowsForIntegers ||
      costs.bounded(0, double(request.count + 1)) >= best_cost)
    return best;

  Dense<S> trial(std::min(kTrialRows, available), cols);
  for (Index i = 0; i < trial.rows(); ++i)
    read(available * i / trial.rows()).copy_row(0, row_of(trial, i));
  Indices labels(trial.rows() * request.count), guesses(trial.rows(), -1);
  std::vector<S> squared(labels.size());
  const auto try_route = [&](SearchRoute<S> route) {
    const NearestSearch<S> search(flats, true, route);
    const Index computed =
        search.find(block_of(trial), request.count, guesses.data(), labels.data(), squared.data());
    // Simulate guesses: correct for three rows in four, and absent for the rest.
    for (Index i = 0; request.guessed && i < trial.rows(); ++i)
      guesses[i] = i % 4 > 0 ? labels[i * request.count] : -1;
    const double cost =
        costs.bounded(route.directions.cols(), double(computed) / double(trial.rows()));
    if (cost < best_cost) std::tie(best_cost, best) = std::pair(cost, std::move(route));
    return cost;
  };
  try_route({SearchMethod::kIntegers});

  Index size = std::min(2 * cols / 3, kMaxDirections) / kPanel * kPanel;
  while (size > 0 && costs.bounded(size, double(2 * request.count)) >= best_cost) size -= kPanel;
  if (size == 0 || request.rows < kRowsForDirections) return best;
  const Dense<S> directions = principal_center_directions(flats.centers, size);
  // Fewer directions make the product cheaper but prune less. The total cost has one minimum, so
  // stop when it rises.
  for (double previous_cost = kInfinity; size > 0; size = size * 4 / 5 / kPanel * kPanel) {
    const double cost = try_route({SearchMethod::kIntegers, left_columns(directions, size)});
    if (cost > previous_cost || cost > 2 * best_cost) break;
    previous_cost = cost;
  }
  return best;
}

template <class S>
SearchRoute<S> route_for(const Batch<S>& batch, const FlatSet<S>& flats,
                         const SearchRequest& request) {
  if (batch.raw.sparse()) return {};
  BlockReader<S> reader;
  return choose_route(flats, request, batch.rows(),
                      [&](Index i) { return batch.read(i, 1, reader); });
}

}  // namespace rowspan::detail
