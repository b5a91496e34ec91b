// Rows that can be read in any order, and their division into many clusters.
#pragma once

#include <span>

#include "rowspan/matrix/batch.hpp"

namespace rowspan::detail {

using Label = std::int32_t;

// Some of the rows of a batch, sorted by label. Within a label they stay in order.
class Buckets {
 public:
  // Rows with a negative label are left out.
  Buckets(const std::vector<Label>& labels, Index count) : starts_(count + 2) {
    for (const Label label : labels) starts_[label + 2] += label >= 0;
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    rows_.resize(starts_.back());
    for (Index i = 0; i < std::ssize(labels); ++i) {
      if (labels[i] >= 0) rows_[starts_[labels[i] + 1]++] = i;
    }
  }
  std::span<const Index> operator[](Index label) const {
    return {rows_.data() + starts_[label], rows_.data() + starts_[label + 1]};
  }

 private:
  Indices starts_, rows_;
};

// Writes the chosen rows, each less `center`, `stride` values apart.
template <class S>
void read_offsets(const Batch<S>& rows, std::span<const Index> chosen, const S* center, S* out,
                  Index stride) {
  // The rows are scattered, so about this much of them is kept on its way from memory.
  constexpr Index kValuesAhead = 512, kFewestAhead = 4, kMostAhead = 24;
  thread_local BlockReader<S> reader;
  const Index cols = rows.cols();
  const auto ahead = std::size_t(std::clamp(kValuesAhead / cols, kFewestAhead, kMostAhead));
  const bool in_place = readable_in_place(rows.raw, *rows.frame);
  for (const Index row : chosen.first(std::min(ahead, chosen.size()))) rows.raw.prefetch(row);
  for (std::size_t c = 0; c < chosen.size(); ++c, out += stride) {
    if (c + ahead < chosen.size()) rows.raw.prefetch(chosen[c + ahead]);
    if (in_place) {
      subtract(out, rows.raw.values + chosen[c] * rows.raw.row_stride, center, cols);
      continue;
    }
    const Block<S> row = reader.read(rows.raw.slice(chosen[c], 1), *rows.frame, chosen[c]);
    if (row.sparse()) {
      copy_scaled(out, -1, center, cols);
      row.add_stored(0, 1, out);
    } else {
      subtract(out, row.values, center, cols);
    }
  }
}

template <class S>
struct Partition {
  Dense<S> centers;  // has room for all the clusters to come
  Index count = 0;
  bool spherical = false;  // the centres are unit vectors

  // For each cluster: what moving its centre by a unit of length costs, which is its weight, or
  // on the sphere the length of its rows' sum; and about how many rows that mass is worth.
  std::vector<double> masses{}, members{};

  std::vector<Label> labels{};  // negative for a row of weight zero
  std::vector<S> squared{};     // each row's squared distance, as last measured

  Index cols() const { return centers.cols(); }
  S* center(Index f) { return row_of(centers, f); }
  const S* center(Index f) const { return row_of(centers, f); }
  void settle(Index f) {
    if (spherical) Preparation<S>::make_unit(center(f), cols());
  }
};

}  // namespace rowspan::detail
