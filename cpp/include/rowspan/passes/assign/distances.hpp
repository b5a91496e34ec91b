// Each row's distance to each flat.
#pragma once

#include "rowspan/matrix/pass.hpp"
#include "rowspan/passes/assign/extreme_rows.hpp"

namespace rowspan::detail {

// Converts row i's squared distances to distances: Euclidean, or cosine if the rows are normalised.
template <class S>
void to_distances(const Batch<S>& batch, Index i, S* squared, Index count) {
  Eigen::Map<Eigen::ArrayX<S>> values(squared, count);
  if (!batch.frame->preparation.unit_rows) {
#pragma omp simd
    for (Index f = 0; f < count; ++f) squared[f] = std::sqrt(squared[f]);
  } else if (batch.raw.is_zero_row(i)) {
    values.setOnes();
  } else {
    values /= 2;  // between unit vectors, 1 - cosine is half the squared distance
  }
}

template <class S>
class Distances final : public Pass<S> {
 public:
  FlatSet<S> flats;

  void add(const Batch<S>& batch) override {
    const FlatTable<S> table(flats, !batch.raw.sparse());
    const ExtremeRows<S> extreme(flats);
    const Index count = flats.count();
    batch.scan(count * (flats.dim + 1), [&](const Block<S>& block, Index first, int) {
      S* out = batch.outputs + first * count;
      squared_distances(table, count, block, out, count);
      for (Index i = 0; i < block.rows; ++i, out += count) {
        if (extreme.includes(block, i, out, count)) {
          copy_scaled(out, 1, extreme.distances(block, i).data(), count);
        } else {
          to_distances(batch, first + i, out, count);
        }
      }
    });
  }

  void merge(Pass<S>&) override {}
  std::string_view name() const override { return "distances"; }
  void request(Archive& archive) override { archive(flats); }
  void result(Archive&) override {}
  Index outputs() const override { return flats.count(); }
};

}  // namespace rowspan::detail
