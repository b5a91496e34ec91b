// Passes that write 1 for each regular row, and 0 for each outlier.
#pragma once

#include "rowspan/matrix/pass.hpp"

namespace rowspan::detail {

struct Cutoffs {
  double score = 0, orthogonal = 0;

  // The least factor on both cutoffs that would admit these distances.
  double excess(double score_distance, double orthogonal_distance) const {
    return std::max(score_distance > 0 ? score_distance / score : 0,
                    orthogonal_distance > 0 ? orthogonal_distance / orthogonal : 0);
  }
};

// It reads each row's two distances.
template <class S>
class WithinCutoffs final : public Pass<S> {
 public:
  Cutoffs cutoffs;
  double max_excess = 1;

  void add(const Batch<S>& batch) override {
    batch.scan(8, [&](const Block<S>& block, Index first, int) {
      for (Index i = 0; i < block.rows; ++i)
        batch.outputs[first + i] = cutoffs.excess(block.row(i)[0], block.row(i)[1]) <= max_excess;
    });
  }

  Index outputs() const override { return 1; }
  void merge(Pass<S>& /*later*/) override {}
  std::string_view name() const override { return "within cutoffs"; }
  void request(Archive& archive) override { archive(cutoffs, max_excess); }
  void result(Archive& /*archive*/) override {}
};

template <class S>
class ListedRows final : public Pass<S> {
 public:
  Indices rows;  // the regular ones

  void add(const Batch<S>& batch) override {
    std::fill_n(batch.outputs, batch.rows(), S(0));
    for (const Index row : rows) {
      if (row >= batch.first_row && row < batch.first_row + batch.rows())
        batch.outputs[row - batch.first_row] = 1;
    }
  }

  Index outputs() const override { return 1; }
  bool skims() const override { return true; }
  void merge(Pass<S>& /*later*/) override {}
  std::string_view name() const override { return "listed rows"; }
  void request(Archive& archive) override { archive(rows); }
  void result(Archive& /*archive*/) override {}
};

}  // namespace rowspan::detail
