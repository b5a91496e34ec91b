// A uniform sample of the rows whose weight is positive. Their values are not checked.
#pragma once

#include "rowspan/matrix/matrix.hpp"
#include "rowspan/passes/samples/row_sample.hpp"

namespace rowspan::detail {

template <class S>
class UniformSample final : public Pass<S> {
 public:
  RowSample<S> sample;

  void add(const Batch<S>& batch) override {
    std::vector<double> scores(batch.rows(), 1);
    for (Index i = 0; batch.weights && i < batch.rows(); ++i)
      scores[i] = batch.checked_weight(i) > 0;
    sample.add(batch, scores);
  }

  void merge(Pass<S>& later) override { sample.merge(static_cast<UniformSample&>(later).sample); }
  bool sample_too_small() const override { return sample.sample_too_small(); }
  bool skims() const override { return true; }
  std::string_view name() const override { return "uniform sample"; }
  void request(Archive& archive) override { sample.request(archive); }
  void result(Archive& archive) override { archive(sample); }
};

// Rows in this process, in the order of their draws.
template <class S>
struct SampledRows {
  RowSet<S> rows;
  Vector<double> weights;  // the rows' own
  bool complete = false;   // whether they are all the rows
  Indices positions{};     // in the whole matrix

  Index size() const { return rows.rows(); }

  // A view with these weights, or its own. It borrows the rows.
  Matrix<S> matrix(const Vector<double>& given) const {
    Frame<S> frame;
    frame.shift = rows.shift;
    frame.shift_norm = rows.shift_norm;
    const Matrix<S> all = borrowed_matrix(rows.block()).framed(std::move(frame));
    return given.isOnes(0) ? all : all.weighted(given);
  }
  Matrix<S> matrix() const { return matrix(weights); }
};

template <class S>
SampledRows<S> sampled_rows(const Matrix<S>& x, Index size, Random random) {
  UniformSample<S> pass;
  pass.sample = {size, random};
  x.run(pass);
  require(pass.sample.size() > 0,
          x.rows() == 0 ? "X has no rows" : "sample_weight is zero for every row");
  SampledRows<S> sampled{pass.sample.rows(), Vector<double>(pass.sample.size()),
                         pass.sample.complete()};
  for (const Draw& draw : pass.sample.draws()) {
    sampled.weights[std::ssize(sampled.positions)] = draw.weight;
    sampled.positions.push_back(draw.row);
  }
  return sampled;
}

}  // namespace rowspan::detail
