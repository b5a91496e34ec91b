// A starting block for the SVD from rows drawn by squared norm. It costs no pass over X.
#pragma once

#include "rowspan/linalg/lanczos/recurrence.hpp"
#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/passes/products/gram_operator.hpp"

namespace rowspan::detail {

// n / 16 rows, or more for a small n, within limits proportional to the block's width. Zero where a
// sample would cost about as much as the passes that it saves.
template <class S>
Index start_sample_size(const Matrix<S>& x, Index width) {
  constexpr Index kSampleBytes = 64 << 20;
  const Index max_size = std::clamp(rows_within(x, kSampleBytes), 4 * width, 128 * width);
  if (x.rows() == kUnknownRows) return max_size;
  const Index size =
      std::min(std::max({x.rows() / 16, std::min(x.rows() / 8, 32 * width), 12 * width}), max_size);
  return 3 * size > x.rows() ? 0 : size;
}

// Approximations to the leading `width` right singular vectors of a small local matrix.
template <class S>
Dense<S> leading_directions(const Matrix<S>& x, Index width, Random random, int steps) {
  GramOperator<S> a(x);
  BlockLanczos<S> lanczos(a, noise_matrix<S>(x.cols(), width, random));
  for (int step = 0; step < steps && lanczos.size() + 2 * width <= x.cols(); ++step) lanczos.step();
  return lanczos.combine(view(lanczos.nystrom().spectrum.vectors).col_range(0, width));
}

// Columns, not orthonormal, near the leading right singular vectors of x. `sample` was drawn
// before x was centred. Needs 2 * width <= d.
template <class S>
Dense<S> sampled_start(const Matrix<S>& x, const RowSample<S>& sample, Index width, Random random,
                       int steps = 3) {
  if (sample.size() < 2 * width && !(sample.size() > 0 && sample.complete())) {
    return noise_matrix<S>(x.cols(), width, random);
  }
  if (x.sparse() && 2 * width <= sample.size() && sample.size() < x.cols()) {
    // The dense algebra outweighs the products here, so it is done on the sample's shorter side.
    const RowSet<S> rows = sample.rescaled_rows();
    RowSet<S> columns = transposed_csr(rows.raw());
    const auto last = std::unique(columns.offsets.begin(), columns.offsets.end());
    columns.offsets.erase(last, columns.offsets.end());
    const Dense<S> left =
        leading_directions(local_matrix(std::move(columns)), width, random, steps);
    return multiply_transposed(rows.block(), left);
  }
  const std::optional<Block<S>> in_place = sample.rows_in_place();
  const Matrix<S> rows = (in_place ? borrowed_matrix(*in_place) : local_matrix(sample.rows()))
                             .weighted(sample.weights());
  Frame<S> frame = x.frame();
  frame.mean *= S(std::exchange(frame.scale, 1));
  return leading_directions(rows.framed(std::move(frame)), width, random, steps);
}

}  // namespace rowspan::detail
