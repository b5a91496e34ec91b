// Distances from rows to flats of any dimension, with the product fused into the argmin.
#pragma once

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

// Scratch space stays with its thread, so it holds at most this many scores.
inline constexpr Index kMostKeptScores = 1 << 20;

// The flats as the columns of one matrix, so that one product scores a block against them all.
template <class S>
class FlatTable {
 public:
  // More points than this outgrow the cache, and are laid out for dense rows if it is for those.
  static constexpr Index kManyPoints = 128;

  explicit FlatTable(const FlatSet<S>& flats, bool for_dense_rows = false);

  // Scores are this far apart; those past the flats are infinite.
  Index stride() const { return offsets_.size(); }

  // Writes each row's squared distances, less its base().
  void score(const Block<S>& x, S* scores) const;
  S base(const Block<S>& x, Index i) const {
    return by_differences_ ? 0 : squared_norm(x.row(i), x.length(i));
  }

  // How much rounding such a squared distance may have. No assertion checks the index, since
  // that would keep a loop over flats from being vectorised.
  S margin(S norm, Index flat) const { return kRounding * (norm + center_norms_.coeff(flat)); }
  bool cancels(S squared, S norm, Index flat) const { return squared < 256 * margin(norm, flat); }

  // The squared distance from row i to a flat, without cancellation.
  S exact(const Block<S>& x, Index i, Index flat) const;

  // Fills the list with the nearest flats to row i, from the row's scores, which it may overwrite.
  void nearest(const Block<S>& x, Index i, S* scores, const Shortlist<S>& list) const;

 private:
  static constexpr S kRounding = 32 * kEpsilon<S>;
  // Up to this many columns, summing squared differences is as fast as a product, and exact.
  static constexpr Index kNarrow = 8;

  void tabulate();
  void score_differences(const Block<S>& x, S* scores) const;

  const FlatSet<S>& flats_;
  Index count_;
  bool by_differences_;
  Dense<S> table_;  // column t * count + f: direction t of flat f; after those, the centres
  PackedColumns<S> packed_;  // read in place of the table, if it has columns
  Vector<S> offsets_, center_norms_, center_coordinates_;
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
      by_differences_(for_dense_rows && flats.dim == 0 && flats.cols() <= kNarrow) {
  const Index cols = flats.cols(), dim = flats.dim;
  if (by_differences_) {
    tabulate();
  } else if (for_dense_rows && dim == 0 && count_ > kManyPoints) {
    packed_ = PackedColumns<S>(view(flats.centers).t());
  } else {
    tabulate();
    // The product would otherwise pack so wide a table again for every block.
    if (for_dense_rows && table_.cols() > kFarStride<S>) packed_ = PackedColumns<S>(view(table_));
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
  with_constant<kNarrow>(x.cols, [&](auto cols) {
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
  thread_local Scratch<S> scratch;
  S* y = scratch.get(x.rows * width + 1);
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
      S along = 0;
      for (Index t = 0; t < dim; ++t) along += y[t * count + f];
      scores[f] -= along;
    }
  }
}

template <class S>
S FlatTable<S>::exact(const Block<S>& x, Index i, Index flat) const {
  const S* center = row_of(flats_.centers, flat);
  if (flats_.dim == 0 && !x.sparse()) return squared_distance(x.row(i), center, x.cols);
  thread_local Scratch<S> scratch;
  S* rest = scratch.get(x.cols);
  copy_scaled(rest, -1, center, x.cols);
  x.add_stored(i, 1, rest);
  for (Index t = 0; t < flats_.dim; ++t) {
    const S* direction = flats_.direction(flat, t);
    add_scaled(rest, -dot(rest, direction, x.cols), direction, x.cols);
  }
  return squared_norm(rest, x.cols);
}

template <class S>
[[gnu::always_inline]] inline void FlatTable<S>::nearest(const Block<S>& x, Index i, S* scores,
                                                         const Shortlist<S>& list) const {
  const S norm = base(x, i);
  // Where a distance without cancellation takes far more than the row's entries, scores that
  // keep most of their digits stand.
  const bool trusts_scores = flats_.dim > 0 || x.sparse() || by_differences_;
  if (list.size == 1) {
    // A centre's squared norm is at most twice the row's plus twice the squared distance.
    const S least = least_of(scores, stride());
    const S doubt = trusts_scores ? 0 : 2 * kRounding * (5 * norm + 2 * least);
    Index best = 0, rivals = 0;
    for_values_up_to(scores, stride(), least + std::abs(doubt),
                     [&](Index f) { best = rivals++ == 0 ? f : best; });
    if ((trusts_scores || rivals == 1) && !cancels(norm + least, norm, best)) {
      list.labels[0] = best;
      list.squared[0] = norm + least;
      return;
    }
  }
  const S* norms = center_norms_.data();
#pragma omp simd
  for (Index f = 0; f < count_; ++f) scores[f] += norm - kRounding * (norm + norms[f]);
  list.clear();
  list.consider(scores, stride(), 0, std::identity(), [&](Index f, S bound) {
    const S rough = bound + margin(norm, f);
    return trusts_scores && !cancels(rough, norm, f) ? rough : exact(x, i, f);
  });
}

// Writes the squared distance from each row to each flat, `stride` values a row.
template <class S>
void squared_distances(const FlatTable<S>& table, Index count, const Block<S>& x, S* out,
                       Index stride) {
  thread_local Scratch<S> kept;
  Scratch<S> passing;
  const Index size = x.rows * table.stride();
  S* scores = (size <= kMostKeptScores ? kept : passing).get(size);
  table.score(x, scores);
  for (Index i = 0; i < x.rows; ++i, scores += table.stride(), out += stride) {
    const S norm = table.base(x, i);
    int close = 0;
#pragma omp simd reduction(| : close)
    for (Index f = 0; f < count; ++f) {
      out[f] = norm + scores[f];
      close |= int(table.cancels(out[f], norm, f));
    }
    for (Index f = 0; close && f < count; ++f) {
      if (table.cancels(out[f], norm, f)) out[f] = table.exact(x, i, f);
    }
  }
}

}  // namespace rowspan::detail
