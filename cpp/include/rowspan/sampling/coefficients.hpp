// The interpolative decomposition for a selection: every row's least-squares coefficients on the
// selected ones. With Q an orthonormal basis of those, they are (X Q) (X[indices] Q)⁻¹.
// Passes: two, and those of centring and scaling.
#pragma once

#include "rowspan/linalg/cholesky.hpp"
#include "rowspan/sampling/selection.hpp"
#include "rowspan/sampling/standardised.hpp"

namespace rowspan {

template <class S>
Dense<S> coefficients(const Matrix<S>& matrix, const Selection<S>& selection) {
  using namespace detail;
  const Indices& indices = selection.indices;
  require(!indices.empty(), "the selection is empty");
  const bool of_columns = selection.of_columns, scaled = selection.scales.size() > 0;
  Standardised<S> standardised(matrix, selection.mean.size() > 0, scaled, SelectMethod::kAdaptive);
  auto [x, origin] = of_columns ? standardised.columns() : standardised.rows();
  if (!of_columns) compute_statistics(x);

  // Gram-Schmidt makes the selected rows' coordinates triangular. A dependent row is not used.
  const RowSet<S> chosen = gather(x, indices);
  SelectedRows<S> used(x.cols(), origin);
  for (Index c = 0; c < chosen.rows(); ++c) used.add_if_independent(chosen.block(), c, c);
  const Index rank = used.size(), skipped = used.span().size() - rank;
  Dense<double> lower = Dense<double>::Zero(rank, rank);
  parallel_ranges(rank, kTaskValues / (rank * x.cols() + 1), [&](Index begin, Index end) {
    for (Index t = begin; t < end; ++t) {
      for (Index s = 0; s <= t; ++s)
        lower(t, s) = used.span().coordinate(chosen.block(), used.indices()[t], skipped + s);
    }
  });
  Dense<S> solver = zeros<S>(skipped + rank, chosen.rows());
  solver(Eigen::seqN(skipped, rank), used.indices()) = inverse_of_lower(lower).template cast<S>();

  Dense<S> result = zeros<S>(rank > 0 ? 0 : x.rows(), chosen.rows());
  if (rank > 0) {
    Coordinates<S> pass;
    pass.basis = used.span().as_columns();
    pass.outputs_coordinates = true;
    pass.computes_residuals = false;
    const Matrix<S> coordinates = x.map(pass);
    result = multiply(
        x.local() ? coordinates.take() : gather(coordinates, first_indices(x.rows())).dense,
        solver);
  }
  if (of_columns && scaled) {
    const Vector<S>& scales = standardised.scales();
    result = scales.asDiagonal() * result * scales(indices).cwiseInverse().eval().asDiagonal();
  }
  for (Index c = 0; c < chosen.rows(); ++c) {
    result.row(indices[c]).setZero();
    result(indices[c], c) = 1;
  }
  return of_columns ? transposed(result) : result;
}

}  // namespace rowspan
