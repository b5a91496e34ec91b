// Squared distances from rows to flats (affine subspaces; a flat of dimension 0 is a k-means
// centre). They are expanded as ‖x‖² - 2 x·c + ‖c‖² - ‖B (x - c)‖², for centre c and basis B, so
// that one matrix product gives them all. Those that suffer cancellation are recomputed directly.
#pragma once

#include <mutex>

#include "rowspan/core/archive.hpp"
#include "rowspan/kernels/block_products.hpp"
#include "rowspan/kernels/packed_columns.hpp"
#include "rowspan/kernels/shortlist.hpp"

namespace rowspan::detail {

template <class S>
struct FlatSet {
  Dense<S> centers;  // a row for each flat; zero when linear
  Dense<S> bases;    // `dim` orthonormal rows for each flat
  Index dim = 0;
  bool affine = true;

  Index count() const { return centers.rows(); }
  Index cols() const { return centers.cols(); }
  const S* direction(Index flat, Index t) const { return row_of(bases, flat * dim + t); }
  void fields(Archive& archive) { archive(centers, bases, dim, affine); }
};

// Thread-local scratch space outlives the call, so it is limited to this many scores.
inline constexpr Index kMaxScratchScores = 1 << 20;

// The flats as the columns of one matrix, so that one product scores a block against them all.
template <class S>
class FlatTable {
 public:
  // More centres than this outgrow the cache, so for dense rows they are packed into panels.
  static constexpr Index kManyPoints = 128;

  explicit FlatTable(const FlatSet<S>& flats, bool for_dense_rows = false);

  // The row stride of the scores. The padding after the last flat is infinite.
  Index stride() const { return offsets_.size(); }

  // Writes the scores: each row's squared distances, minus its base().
  void score(const Block<S>& x, S* scores) const;
  S base(const Block<S>& x, Index i) const {
    return by_differences_ ? 0 : squared_norm(x.row(i), x.length(i));
  }

  // A bound on the rounding error in base() + score, where `norm` is base(). It uses coeff()
  // because a bounds assertion would keep a loop over flats from being vectorised.
  S error_bound(S norm, Index flat) const { return kRounding * (norm + center_norms_.coeff(flat)); }

  // True if that bound is more than 1/256 of the squared distance.
  bool cancels(S squared, S norm, Index flat) const {
    return squared < 256 * error_bound(norm, flat);
  }

  // The squared distance from row i to a flat, without cancellation.
  S exact(const Block<S>& x, Index i, Index flat) const;

  // Fills the list with the nearest flats to row i, from the row's scores, which it may overwrite.
  void nearest(const Block<S>& x, Index i, S* scores, const Shortlist<S>& list) const;

 private:
  static constexpr S kRounding = 32 * kEpsilon<S>;
  // Up to this many columns, summing squared differences is as fast as a product, and cannot
  // cancel.
  static constexpr Index kMaxDirectCols = 8;

  void tabulate();
  void score_differences(const Block<S>& x, S* scores) const;
  S between_sparse(const Block<S>& x, Index i, Index flat) const;

  const FlatSet<S>& flats_;
  Index count_;
  bool by_differences_;
  Dense<S> table_;  // column t * count + f: direction t of flat f; after those, the centres
  PackedColumns<S> packed_;  // used instead of table_, unless empty
  Vector<S> offsets_, center_norms_, center_coordinates_;

  // The columns in which a centre is not zero, listed when a sparse row first comes close to it.
  struct Support {
    std::mutex mutex;
    bool listed = false;
    std::vector<Column> columns;
  };
  mutable std::vector<Support> supports_;
};

template <class S>
void FlatTable<S>::tabulate() {
  const FlatSet<S>& flats = flats_;
  const Index cols = flats.cols(), dim = flats.dim;
  const Index used = count_ * (dim + flats.affine), width = round_up(used, kLanes<S>);
  table_ = allocate<S>(cols, width);
  parallel_ranges(cols, std::max<Index>(256, (1 << 17) / width), [&](Index begin, Index end) {
    S* target = row_of(table_, begin);
    std::fill_n(target, (end - begin) * width, S(0));
    for (Index t = 0; t < dim; ++t) {
      copy_rows(Strided<S>{flats.direction(0, t) + begin, end - begin, count_, 1, dim * cols},
                target + t * count_, width);
    }
    if (flats.affine) {
      copy_rows(view(flats.centers).t().row_range(begin, end - begin), target + dim * count_,
                width);
    }
  });
}

template <class S>
FlatTable<S>::FlatTable(const FlatSet<S>& flats, bool for_dense_rows)
    : flats_(flats),
      count_(flats.count()),
      by_differences_(for_dense_rows && flats.dim == 0 && flats.cols() <= kMaxDirectCols),
      supports_(for_dense_rows ? 0 : count_) {
  const Index cols = flats.cols(), dim = flats.dim;
  if (by_differences_) {
    tabulate();
  } else if (for_dense_rows && dim == 0 && count_ > kManyPoints) {
    packed_ = PackedColumns<S>(view(flats.centers).t());
  } else {
    tabulate();
    // Otherwise gemm() would pack a table this wide again for every block.
    if (for_dense_rows && table_.cols() > kMaxUnpackedStride<S>)
      packed_ = PackedColumns<S>(view(table_));
  }
  center_norms_.setZero(count_);
  center_coordinates_.setZero(dim * count_);
  parallel_ranges(
      flats.affine && !by_differences_ ? count_ : 0, (1 << 18) / cols, [&](Index begin, Index end) {
        for (Index f = begin; f < end; ++f) {
          const S* center = row_of(flats.centers, f);
          center_norms_[f] = squared_norm(center, cols);
          for (Index t = 0; t < dim; ++t)
            center_coordinates_[t * count_ + f] = dot(center, flats.direction(f, t), cols);
        }
      });
  offsets_.setConstant(round_up(count_, kPanel), std::numeric_limits<S>::infinity());
  offsets_.head(count_) = center_norms_;
}

template <class S>
void FlatTable<S>::score_differences(const Block<S>& x, S* scores) const {
  const Index width = table_.cols(), size = stride();
  const S *table = table_.data(), *offsets = offsets_.data();
  with_constant<kMaxDirectCols>(x.cols, [&](auto cols) {
    constexpr int kCols = cols();
    for (Index i = 0; i < x.rows; ++i, scores += size) {
      S row[kCols];
      std::copy_n(x.row(i), kCols, row);
      Index f = 0;
      for (; f < width; f += kLanes<S>) {
        Pack<S> sum = load(offsets + f);
#pragma GCC unroll 8
        for (int j = 0; j < kCols; ++j) {
          const Pack<S> difference = row[j] - load(table + j * width + f);
          sum += difference * difference;
        }
        store(scores + f, sum);
      }
      for (; f < size; f += kLanes<S>) store(scores + f, load(offsets + f));
    }
  });
}

template <class S>
void FlatTable<S>::score(const Block<S>& x, S* scores) const {
  if (by_differences_) return score_differences(x, scores);
  const Index width = table_.cols(), dim = flats_.dim, count = count_, size = stride();
  const S* offsets = offsets_.data();
  if (dim == 0 && packed_.cols() > 0) {
    packed_.multiply(x.dense(), scores, size, [&](Index first, Index length) {
      for (Index i = 0; i < x.rows; ++i) {
        S* row = scores + i * size;
        for (Index f = first; f < first + length; f += kLanes<S>)
          store(row + f, load(offsets + f) - 2 * load(row + f));
      }
    });
    for (Index i = 0; i < x.rows; ++i)
      std::copy(offsets + packed_.stride(), offsets + size, scores + i * size + packed_.stride());
    return;
  }
  if (dim == 0) {
    multiply_stored(x, view(table_), scores, size);
    for (Index i = 0; i < x.rows; ++i, scores += size) {
      Index f = 0;
      for (; f < width; f += kLanes<S>) store(scores + f, load(offsets + f) - 2 * load(scores + f));
      for (; f < size; f += kLanes<S>) store(scores + f, load(offsets + f));
    }
    return;
  }
  thread_local PerThread<Scratch<S>> scratch;
  S* y = scratch->get(x.rows * width + 1);
  if (packed_.cols() > 0) {
    packed_.multiply(x.dense(), y, width);
  } else {
    multiply_stored(x, view(table_), y, width);
  }
  for (Index i = 0; i < x.rows; ++i, scores += size, y += width) {
    for (Index f = 0; f < size; f += kLanes<S>) store(scores + f, load(offsets + f));
    if (flats_.affine) add_scaled(scores, -2, y + dim * count, count);
    const S* centers = center_coordinates_.data();
#pragma omp simd
    for (Index e = 0; e < dim * count; ++e) y[e] = (y[e] - centers[e]) * (y[e] - centers[e]);
    for (Index f = 0; f < count; ++f) {
      S projected_norm = 0;
      for (Index t = 0; t < dim; ++t) projected_norm += y[t * count + f];
      scores[f] -= projected_norm;
    }
  }
}

// A centre that is close to a sparse row is usually sparse too.
template <class S>
S FlatTable<S>::between_sparse(const Block<S>& x, Index i, Index flat) const {
  const S* center = row_of(flats_.centers, flat);
  std::vector<Column>& support = supports_[flat].columns;
  if (const std::scoped_lock lock(supports_[flat].mutex);
      !std::exchange(supports_[flat].listed, true)) {
    for (Index j = 0; j < x.cols; ++j) {
      if (center[j] != 0) support.push_back(Column(j));
    }
  }
  double sum = 0;
  auto next = support.begin();
  x.for_entries(i, [&](Index j, S value) {
    for (; next != support.end() && *next <= j; ++next)
      sum += *next < j ? square(center[*next]) : 0;
    sum += square(value - center[j]);
  });
  for (; next != support.end(); ++next) sum += square(center[*next]);
  return S(sum);
}

template <class S>
S FlatTable<S>::exact(const Block<S>& x, Index i, Index flat) const {
  const S* center = row_of(flats_.centers, flat);
  if (flats_.dim == 0 && !x.sparse()) return squared_distance(x.row(i), center, x.cols);
  if (flats_.dim == 0) return between_sparse(x, i, flat);
  thread_local PerThread<Scratch<S>> scratch;
  S* residual = scratch->get(x.cols);
  copy_scaled(residual, -1, center, x.cols);
  x.add_stored(i, 1, residual);
  const auto project_out = [&] {
    for (Index t = 0; t < flats_.dim; ++t) {
      const S* direction = flats_.direction(flat, t);
      add_scaled(residual, -dot(residual, direction, x.cols), direction, x.cols);
    }
    return squared_norm(residual, x.cols);
  };
  const S squared = project_out();
  return flats_.dim > 0 && squared < kNearRounding<S> * x.squared_norm_of(i) ? project_out()
                                                                             : squared;
}

template <class S>
[[gnu::always_inline]] inline void FlatTable<S>::nearest(const Block<S>& x, Index i, S* scores,
                                                         const Shortlist<S>& list) const {
  const S norm = base(x, i);
  // If exact() costs far more than the row's stored entries, or gains nothing, a score that keeps
  // most of its digits is accepted as it is.
  const bool trusts_scores = flats_.dim > 0 || x.sparse() || by_differences_;
  if (list.size == 1) {
    // Fast path: accept the lowest score if no other is within its rounding error. The error bound
    // uses ‖c‖² ≤ 2 ‖x‖² + 2 ‖x - c‖².
    const S min_score = min_value(scores, stride());
    const S tie_tolerance = trusts_scores ? 0 : 2 * kRounding * (5 * norm + 2 * min_score);
    Index best = 0, candidates = 0;
    for_values_up_to(scores, stride(), min_score + std::abs(tie_tolerance),
                     [&](Index f) { best = candidates++ == 0 ? f : best; });
    if ((trusts_scores || candidates == 1) && !cancels(norm + min_score, norm, best)) {
      list.labels[0] = best;
      list.squared[0] = norm + min_score;
      return;
    }
  }
  // Otherwise turn the scores into lower bounds, and check every flat that they do not rule out.
  const S* norms = center_norms_.data();
#pragma omp simd
  for (Index f = 0; f < count_; ++f) scores[f] += norm - kRounding * (norm + norms[f]);
  list.clear();
  list.consider(scores, stride(), 0, std::identity(), [&](Index f, S bound) {
    const S estimate = bound + error_bound(norm, f);
    return trusts_scores && !cancels(estimate, norm, f) ? estimate : exact(x, i, f);
  });
}

// Writes the squared distance from each row to each flat, `stride` values a row.
template <class S>
void squared_distances(const FlatTable<S>& table, Index count, const Block<S>& x, S* out,
                       Index stride) {
  thread_local PerThread<Scratch<S>> reused;
  Scratch<S> temporary;
  const Index size = x.rows * table.stride();
  S* scores = (size <= kMaxScratchScores ? *reused : temporary).get(size);
  table.score(x, scores);
  for (Index i = 0; i < x.rows; ++i, scores += table.stride(), out += stride) {
    const S norm = table.base(x, i);
    int any_cancels = 0;
#pragma omp simd reduction(| : any_cancels)
    for (Index f = 0; f < count; ++f) {
      out[f] = norm + scores[f];
      any_cancels |= int(table.cancels(out[f], norm, f));
    }
    for (Index f = 0; any_cancels && f < count; ++f) {
      if (table.cancels(out[f], norm, f)) out[f] = table.exact(x, i, f);
    }
  }
}

}  // namespace rowspan::detail
