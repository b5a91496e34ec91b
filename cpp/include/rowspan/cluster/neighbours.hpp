// For each centre, the others that are nearest to it. That takes k² d work, which is at most the
// share k / n of one exact assignment.
#pragma once

#include "rowspan/cluster/partition.hpp"
#include "rowspan/kernels/packed_columns.hpp"
#include "rowspan/linalg/parallel_products.hpp"

namespace rowspan::detail {

// Writes the positions of the `count` least scores, least first.
template <class S>
void find_least(const S* scores, Index size, Index count, Label* out) {
  thread_local std::vector<S> minima;
  thread_local std::vector<std::pair<S, Label>> found;
  // The least of each of 2 * count classes of positions give a threshold that few others pass.
  const Index classes = std::min(2 * count, size);
  minima.assign(scores, scores + classes);
  for (Index first = classes; first < size; first += classes) {
    S* least = minima.data();
    const Index length = std::min(classes, size - first);
#pragma omp simd
    for (Index j = 0; j < length; ++j) least[j] = kLesser(least[j], scores[first + j]);
  }
  std::nth_element(minima.begin(), minima.begin() + count - 1, minima.end());
  const S threshold = minima[count - 1];
  found.clear();
  for (Index j = 0; j < size; ++j) {
    if (!(scores[j] > threshold)) found.emplace_back(scores[j], Label(j));
  }
  std::nth_element(found.begin(), found.begin() + count - 1, found.end());
  std::sort(found.begin(), found.begin() + count);
  for (Index t = 0; t < count; ++t) out[t] = found[t].second;
}

class Neighbours {
 public:
  Neighbours() = default;

  // `room` is the number of lists that there may come to be.
  template <class S>
  Neighbours(Strided<S> centers, Index width, Index room);

  Index width() const { return lists_.cols(); }
  const Label* of(Index f) const { return row_of(lists_, f); }

  // A centre that was split off takes over its parent's neighbours, and each puts the other first.
  void inherit(Index parent, Index child) {
    if (width() == 0) return;
    Label* list = row_of(lists_, parent);
    std::copy_backward(list, list + width() - 1, list + width());
    lists_.row(child) = lists_.row(parent);
    lists_(parent, 0) = Label(child);
    lists_(child, 0) = Label(parent);
  }

 private:
  Dense<Label> lists_;
};

template <class S>
Neighbours::Neighbours(Strided<S> centers, Index width, Index room)
    : lists_(allocate<Label>(room, std::min(width, centers.rows - 1))) {
  if (this->width() == 0) return;
  constexpr Index kRows = 96;
  const Index count = centers.rows;
  const PackedColumns<S> table(centers.t());
  std::vector<S> halves(count);
  for (Index f = 0; f < count; ++f)
    halves[f] = squared_norm(centers.row_range(f, 1).data, centers.cols) / 2;
  std::vector<Scratch<S>> scratch(thread_count());
  parallel_for(ceil_div(count, kRows), [&](Index task, int slot) {
    const Index begin = task * kRows, rows = std::min(kRows, count - begin);
    S* scores = scratch[slot].get(rows * table.stride());
    table.multiply(centers.row_range(begin, rows), scores, table.stride());
    for (Index f = begin; f < begin + rows; ++f, scores += table.stride()) {
      subtract(scores, halves.data(), scores, count);
      scores[f] = std::numeric_limits<S>::infinity();
      find_least(scores, count, this->width(), row_of(lists_, f));
    }
  });
}

}  // namespace rowspan::detail
