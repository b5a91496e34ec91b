// Distances from rows to flats of any dimension, with the product fused into the argmin.
#pragma once

#include "rowspan/core/archive.hpp"
#include "rowspan/kernels/block_products.hpp"
#include "rowspan/kernels/packed_columns.hpp"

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

// The position of the least of `size` values, a multiple of the lanes.
template <class S>
inline Index position_of_least(const S* values, Index size) {
  Pack<S> least = load(values), where{}, lanes{};
  for (Index lane = 0; lane < kLanes<S>; ++lane) lanes[lane] = S(lane);
  for (Index j = kLanes<S>; j < size; j += kLanes<S>) {
    const Pack<S> next = load(values + j);
    where = next < least ? Pack<S>{} + S(j) : where;
    least = next < least ? next : least;
  }
  const S best = fold<S>(least, kLesser);
  const S position = fold<S>(least == best ? where + lanes : Pack<S>{} + S(size), kLesser);
  return position < S(size) ? Index(position) : 0;
}

// The flats as the columns of one matrix, so that one product scores a block against them all.
template <class S>
class FlatTable {
 public:
  // More points than this outgrow the cache, and are laid out for dense rows if it is for those.
  static constexpr Index kManyPoints = 128;

  explicit FlatTable(const FlatSet<S>& flats, bool for_dense_rows = false);

  // Scores are this far apart; those past the flats are infinite.
  Index stride() const { return offsets_.size(); }

  // Writes each row's squared distances, less its squared norm, found by subtraction.
  void score(const Block<S>& x, S* scores) const;

  // How much rounding such a squared distance may have. No assertion checks the index, since
  // that would keep a loop over flats from being vectorised.
  S margin(S norm, Index flat) const {
    return 32 * S(kEpsilon<S>) * (norm + center_norms_.coeff(flat));
  }
  bool cancels(S squared, S norm, Index flat) const { return squared < 256 * margin(norm, flat); }

  // The squared distance from row i to a flat, without cancellation.
  S exact(const Block<S>& x, Index i, Index flat) const;

  // The nearest flat to row i and the squared distance, given the row's scores and squared norm.
  std::pair<Index, S> nearest(const Block<S>& x, Index i, const S* scores, S norm) const {
    Index best = std::min(position_of_least(scores, stride()), count_ - 1);
    const S rough = norm + scores[best];
    if (!cancels(rough, norm, best)) return {best, rough};
    const S reach = rough + margin(norm, best);
    S least = std::numeric_limits<S>::infinity();
    for (Index flat = 0; flat < count_; ++flat) {
      if (!(norm + scores[flat] - margin(norm, flat) <= reach)) continue;
      if (const S squared = exact(x, i, flat); squared < least)
        std::tie(best, least) = std::pair(flat, squared);
    }
    return {best, least};
  }

 private:
  void tabulate();

  const FlatSet<S>& flats_;
  Index count_;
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
    : flats_(flats), count_(flats.count()) {
  const Index cols = flats.cols(), dim = flats.dim;
  if (for_dense_rows && dim == 0 && count_ > kManyPoints) {
    packed_ = PackedColumns<S>(view(flats.centers).t());
  } else {
    tabulate();
    // The product would otherwise pack so wide a table again for every block.
    if (for_dense_rows && table_.cols() > kFarStride<S>) packed_ = PackedColumns<S>(view(table_));
  }
  center_norms_.setZero(count_);
  center_coordinates_.setZero(dim * count_);
  parallel_ranges(flats.affine ? count_ : 0, (1 << 18) / cols, [&](Index begin, Index end) {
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
void FlatTable<S>::score(const Block<S>& x, S* scores) const {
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

// Writes the squared distance from each row to each flat, `stride` values a row.
template <class S>
void squared_distances(const FlatTable<S>& table, Index count, const Block<S>& x, S* out,
                       Index stride) {
  thread_local Scratch<S> scratch;
  S* scores = scratch.get(x.rows * table.stride());
  table.score(x, scores);
  for (Index i = 0; i < x.rows; ++i, scores += table.stride(), out += stride) {
    const S norm = squared_norm(x.row(i), x.length(i));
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
