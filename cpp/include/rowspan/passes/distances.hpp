// Each row's distance to each flat.
#pragma once

#include "rowspan/kernels/flat_table.hpp"
#include "rowspan/matrix/pass.hpp"

namespace rowspan::detail {

template <class S>
class Distances final : public Pass<S> {
 public:
  FlatSet<S> flats;

  void add(const Batch<S>& batch) override {
    const FlatTable<S> table(flats, !batch.raw.sparse());
    const Index count = flats.count();
    batch.scan(count * (flats.dim + 1), [&](const Block<S>& block, Index first, int) {
      S* out = batch.outputs + first * count;
      squared_distances(table, count, block, out, count);
      Eigen::Map<Eigen::Array<S, Eigen::Dynamic, 1>> values(out, block.rows * count);
      if (!batch.frame->preparation.unit_rows) {
        values = values.sqrt() / S(batch.frame->scale);
        return;
      }
      // Between unit vectors, 1 - cosine is half the squared distance.
      values /= 2;
      for (Index i = 0; i < block.rows; ++i) {
        if (batch.raw.blank(first + i)) values.segment(i * count, count).setOnes();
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
