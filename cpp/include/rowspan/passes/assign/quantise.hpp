// Finds each row's nearest centre in each codebook of a product quantiser.
#pragma once

#include "rowspan/kernels/nearest/lane_search.hpp"
#include "rowspan/passes/assign/extreme_rows.hpp"
#include "rowspan/passes/samples/row_sample.hpp"

namespace rowspan::detail {

template <class S>
class Quantise final : public Pass<S> {
 public:
  // Request.
  Dense<S> centers;     // those of each codebook, one codebook after another
  Index groups = 1;     // the number of codebooks
  RowSample<S> sample;  // drawn by weight * (squared error + floor)
  double floor = 0;
  // For rows in this process only: `groups` codes are appended for each row.
  std::vector<std::uint16_t>* codes = nullptr;

  // Result.
  double cost = 0;

  void add(const Batch<S>& batch) override;
  void merge(Pass<S>& later) override {
    cost += static_cast<Quantise&>(later).cost;
    sample.merge(static_cast<Quantise&>(later).sample);
  }
  bool sample_too_small() const override { return sample.sample_too_small(); }
  std::string_view name() const override { return "quantise"; }
  void request(Archive& archive) override {
    archive(centers, groups, floor);
    sample.request(archive);
  }
  void result(Archive& archive) override { archive(cost, sample); }

 private:
  static constexpr Index kChunk = LaneSearch<S>::kMaxRows;

  struct Codebook {
    FlatSet<S> points;
    std::vector<const S*> centers = row_pointers(view(points.centers));
    ExtremeRows<S> extreme{points};
  };

  // For up to kChunk dense rows. Adds to their squared errors.
  void quantise(const Block<S>& x, Index first_row, double* errors) const;

  std::vector<std::shared_ptr<const Codebook>> books_;
};

template <class S>
void Quantise<S>::quantise(const Block<S>& x, Index first_row, double* errors) const {
  const Index width = centers.cols();
  Index labels[kChunk];
  S squared[kChunk];
  for (Index g = 0; g < groups; ++g) {
    const Codebook& book = *books_[g];
    const Block<S> part{x.rows, width, x.values + g * width, x.stride};
    LaneSearch<S>(book.centers, width).find(part.dense(), labels, squared);
    const bool ordinary = book.extreme.excludes_all(squared, x.rows);
    for (Index i = 0; !ordinary && i < x.rows; ++i) {
      if (!book.extreme.includes(part, i, squared + i, 1)) continue;
      require_finite(x, i, first_row);
      errors[i] += square(book.extreme.distances(part, i).minCoeff(labels + i));
      squared[i] = 0;
    }
    add_scaled(errors, 1, squared, x.rows);
    for (Index i = 0; codes && i < x.rows; ++i)
      (*codes)[(first_row + i) * groups + g] = std::uint16_t(labels[i]);
  }
}

template <class S>
void Quantise<S>::add(const Batch<S>& batch) {
  const Index count = centers.rows() / groups;
  for (Index g = std::ssize(books_); g < groups; ++g)
    books_.emplace_back(
        new Codebook{{centers.middleRows(g * count, count), Dense<S>(0, centers.cols())}});
  if (codes) codes->resize((batch.first_row + batch.rows()) * groups);
  std::vector<double> scores(batch.rows());
  batch.scan(count, [&](const Block<S>& block, Index first, int) {
    Dense<S> filled(block.sparse() ? kChunk : 0, block.cols);
    for (Index i = 0; i < block.rows; i += kChunk) {
      Block<S> chunk = block.slice(i, std::min(kChunk, block.rows - i));
      if (chunk.sparse()) {
        for (Index t = 0; t < chunk.rows; ++t) chunk.copy_row(t, row_of(filled, t));
        chunk = block_of(filled).slice(0, chunk.rows);
      }
      quantise(chunk, batch.first_row + first + i, &scores[first + i]);
    }
  });
  for (Index i = 0; i < batch.rows(); ++i) {
    const double weight = batch.weight(i);
    cost += weight > 0 ? weight * scores[i] : 0;
    scores[i] = weight > 0 ? weight * (scores[i] + floor) : 0;
  }
  if (sample.capacity() > 0) sample.add(batch, scores);
}

}  // namespace rowspan::detail
