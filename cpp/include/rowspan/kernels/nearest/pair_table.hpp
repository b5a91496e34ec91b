// The inner products or the distances between a block's rows and each of some points.
//
// A squared distance comes from a product, about the points' mean. One that is small beside the two
// norms has lost digits, and is computed again by differences.
#pragma once

#include "rowspan/kernels/block_products.hpp"
#include "rowspan/kernels/packed_columns.hpp"

namespace rowspan::detail {

enum class Pairing : std::uint8_t { kProduct, kSquaredDistance, kManhattan };

inline constexpr auto kMagnitude = [](auto x) { return kMaximum(x, -x); };
inline constexpr auto kSquare = [](auto x) { return x * x; };

// Σ term(a - b) over row i of a and row f of b, which are both dense or both sparse.
template <class S, class Term>
double sum_over_differences(const Block<S>& a, Index i, const Block<S>& b, Index f, Term term) {
  if (!a.sparse())
    return sum_pairs(a.row(i), b.row(f), a.cols, [&](auto x, auto y) { return term(x - y); });
  double sum = 0;
  Index e = b.offsets[f];
  const Index end = b.offsets[f + 1];
  a.for_entries(i, [&](Index j, double x) {
    for (; e < end && b.columns[e] < j; ++e) sum += term(double(b.values[e]));
    sum += term(e < end && b.columns[e] == j ? x - b.values[e++] : x);
  });
  for (; e < end; ++e) sum += term(double(b.values[e]));
  return sum;
}

template <class S>
class PairTable {
 public:
  // The points are borrowed. They are sparse exactly if the rows will be.
  PairTable(const Block<S>& points, Pairing pairing) : points_(points), pairing_(pairing) {
    if (points.sparse()) {
      list_by_column();
    } else if (by_differences()) {
      pack_panels();
    } else {
      pack_for_products();
    }
  }

  // The values after the last point, up to this stride, are finite and mean nothing.
  Index stride() const { return round_up(points_.rows, kPanel); }

  void measure(const Block<S>& x, S* out) const {
    for (Index i = 0; i < x.rows; ++i)
      std::fill(out + i * stride() + points_.rows, out + (i + 1) * stride(), S(0));
    if (points_.sparse()) {
      measure_sparse(x, out);
    } else if (pairing_ == Pairing::kManhattan) {
      measure_differences(x, out, kMagnitude);
    } else if (by_differences()) {
      measure_differences(x, out, kSquare);
    } else if (pairing_ == Pairing::kProduct) {
      packed_.multiply(x.dense(), out, stride());
    } else {
      measure_by_products(x, out);
    }
  }

 private:
  static constexpr Index kMaxDirectCols = 16;  // up to here, differences are as fast as a product

  bool by_differences() const {
    return pairing_ == Pairing::kManhattan ||
           (pairing_ == Pairing::kSquaredDistance && points_.cols <= kMaxDirectCols);
  }

  void pack_panels() {
    panels_ = zeros<S>(ceil_div(points_.rows, kLanes<S>), points_.cols * kLanes<S>);
    for (Index f = 0; f < points_.rows; ++f) {
      points_.for_entries(f, [&](Index j, S value) {
        panels_(f / kLanes<S>, j * kLanes<S> + f % kLanes<S>) = value;
      });
    }
  }

  void pack_for_products() {
    Dense<S> moved = allocate<S>(points_.rows, points_.cols);
    copy_rows(points_.dense(), moved.data(), moved.cols());
    if (pairing_ == Pairing::kSquaredDistance) {
      origin_.setZero(points_.cols);
      for (Index f = 0; f < points_.rows; ++f)
        points_.add_stored(f, S(1) / S(points_.rows), origin_.data());
      norms_.resize(points_.rows);
      for (Index f = 0; f < points_.rows; ++f) {
        subtract(row_of(moved, f), row_of(moved, f), origin_.data(), moved.cols());
        norms_[f] = squared_norm(row_of(moved, f), moved.cols());
      }
    }
    packed_ = PackedColumns<S>(view(moved).t());
  }

  void list_by_column() {
    starts_.assign(points_.cols + 2, 0);
    for (Index f = 0; f < points_.rows; ++f) {
      points_.for_entries(f, [&](Index j, S) { ++starts_[j + 2]; });
      sparse_norms_.push_back(sparse_norm(points_, f));
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    postings_.resize(starts_.back());
    for (Index f = 0; f < points_.rows; ++f)
      points_.for_entries(f, [&](Index j, S v) { postings_[starts_[j + 1]++] = {Column(f), v}; });
  }

  double sparse_norm(const Block<S>& x, Index i) const {
    double sum = 0;
    x.for_entries(
        i, [&](Index, double v) { sum += pairing_ == Pairing::kManhattan ? std::abs(v) : v * v; });
    return sum;
  }

  template <class Term>
  void measure_differences(const Block<S>& x, S* out, Term term) const {
    constexpr int kRows = 8;
    const Index width = stride(), cols = x.cols;
    for (Index first = 0; first < x.rows; first += kRows) {
      const S* rows[kRows];
      for (int r = 0; r < kRows; ++r) rows[r] = x.row(std::min(first + r, x.rows - 1));
      for (Index p = 0; p < panels_.rows(); ++p) {
        const S* panel = row_of(panels_, p);
        Pack<S> sums[kRows] = {};
        for (Index j = 0; j < cols; ++j) {
          const Pack<S> values = load(panel + j * kLanes<S>);
#pragma GCC unroll 8
          for (int r = 0; r < kRows; ++r) sums[r] += term(values - rows[r][j]);
        }
#pragma GCC unroll 8
        for (int r = 0; r < kRows; ++r) {
          if (first + r < x.rows) store(out + (first + r) * width + p * kLanes<S>, sums[r]);
        }
      }
    }
  }

  void measure_by_products(const Block<S>& x, S* out) const {
    // Under this fraction of the norms, a distance has lost four bits in float, or ten in double.
    constexpr S kNear = sizeof(S) == 4 ? 1.0 / 16 : 1.0 / 1024;
    thread_local PerThread<Scratch<S>> scratch;
    S* moved = scratch->get(x.rows * x.cols);
    for (Index i = 0; i < x.rows; ++i)
      subtract(moved + i * x.cols, x.row(i), origin_.data(), x.cols);
    packed_.multiply({moved, x.rows, x.cols, x.cols, 1}, out, stride());
    const S* norms = norms_.data();
    const Index count = points_.rows;
    for (Index i = 0; i < x.rows; ++i, out += stride()) {
      const S norm = squared_norm(moved + i * x.cols, x.cols);
      int any_near = 0;
#pragma omp simd reduction(| : any_near)
      for (Index f = 0; f < count; ++f) {
        out[f] = norm + norms[f] - 2 * out[f];
        any_near |= int(!(out[f] > kNear * (norm + norms[f])));
      }
      for (Index f = 0; any_near && f < count; ++f) {
        if (!(out[f] > kNear * (norm + norms[f])))
          out[f] = squared_distance(x.row(i), points_.row(f), x.cols);
      }
    }
  }

  // The sums are in double, so few distances need a second look.
  void measure_sparse(const Block<S>& x, S* out) const {
    constexpr double kNear = sizeof(S) == 4 ? 1e-8 : 1.0 / 1024;
    const bool manhattan = pairing_ == Pairing::kManhattan;
    std::vector<double> shared(points_.rows);
    for (Index i = 0; i < x.rows; ++i, out += stride()) {
      std::fill(shared.begin(), shared.end(), 0);
      x.for_entries(i, [&](Index j, double a) {
        for (Index e = starts_[j]; e < starts_[j + 1]; ++e) {
          const double b = postings_[e].value;
          shared[postings_[e].point] +=
              manhattan ? (std::abs(a) + std::abs(b) - std::abs(a - b)) / 2 : a * b;
        }
      });
      if (pairing_ == Pairing::kProduct) {
        copy_scaled(out, 1, shared.data(), points_.rows);
        continue;
      }
      const double norm = sparse_norm(x, i);
      for (Index f = 0; f < points_.rows; ++f) {
        const double both = norm + sparse_norms_[f], distance = both - 2 * shared[f];
        out[f] = S(distance > kNear * both ? distance
                   : manhattan             ? sum_over_differences(x, i, points_, f, kMagnitude)
                                           : sum_over_differences(x, i, points_, f, kSquare));
      }
    }
  }

  struct Posting {
    Column point;
    S value;
  };

  Block<S> points_;
  Pairing pairing_;
  Dense<S> panels_;  // for differences: each row has a vector of points, column after column
  PackedColumns<S> packed_;
  Vector<S> origin_, norms_;
  Indices starts_;  // of each column's postings
  std::vector<Posting> postings_;
  std::vector<double> sparse_norms_;
};

}  // namespace rowspan::detail
