// X ≈ C U R, from selected columns C and rows R. U = C⁺ X R⁺ is formed through orthonormal bases,
// with truncated pseudo-inverses so that rounding errors are not amplified.
#pragma once

#include "rowspan/api/selection.hpp"
#include "rowspan/sampling/select_columns.hpp"

namespace rowspan {
namespace detail {

// The pseudo-inverse of a matrix with rows >= cols. Singular values up to `cutoff` times the
// largest count as zero.
template <class = void>
Dense<double> pseudo_inverse(const Dense<double>& tall, double cutoff) {
  const Spectrum left = left_singular_pairs(tall, kEpsilon<double>);
  Dense<double> right = cross(tall, left.vectors);
  for (Index t = 0; t < right.cols(); ++t) {
    right.col(t) *= left.values[t] > cutoff * left.values[0] ? 1 / square(left.values[t]) : 0;
  }
  // Right vectors of small singular values suffer cancellation; Newton-Schulz steps repair that.
  Dense<double> inverse = multiply(view(right), view(left.vectors).t());
  constexpr int kNewtonSteps = 3;
  for (int step = 0; step < kNewtonSteps; ++step)
    inverse = 2 * inverse - multiply(multiply(inverse, tall), inverse);
  return inverse;
}

// The same with the columns scaled to unit length first, so that a short one is not taken for
// rounding error.
template <class = void>
Dense<double> balanced_pseudo_inverse(const Dense<double>& tall) {
  constexpr double kCutoff = 1e-12;
  const Vector<double> factors = square_roots(tall.colwise().squaredNorm().transpose().cwiseMax(
                                                  std::numeric_limits<double>::min()))
                                     .cwiseInverse();
  return factors.asDiagonal() * pseudo_inverse(tall * factors.asDiagonal(), kCutoff);
}

// The U for which cᵀ U r is nearest to `target`. If both c and r are ill-conditioned, the exact one
// is so large that the product cancels, and a truncated one is better. If that is due to one column
// in large units, nothing cancels.
template <class = void>
Dense<double> middle_between(const Dense<double>& c, const Dense<double>& target,
                             const Dense<double>& r) {
  constexpr double kCutoff = 1e-7;  // about √ε
  const auto solved = [&](const Dense<double>& left, const Dense<double>& right) {
    return multiply(multiply(transposed(left), target), right);
  };
  const auto error_of = [&](const Dense<double>& u) {
    const Dense<double> sizes =
        multiply(cross<double>(c.cwiseAbs().eval(), u.cwiseAbs().eval()), r.cwiseAbs().eval());
    return (target - multiply(cross(c, u), r)).norm() + kEpsilon<double> * sizes.norm();
  };
  const Dense<double> truncated = solved(pseudo_inverse(c, kCutoff), pseudo_inverse(r, kCutoff)),
                      exact = solved(balanced_pseudo_inverse(c), balanced_pseudo_inverse(r));
  return error_of(exact) < error_of(truncated) / 2 ? exact : truncated;
}

// rows x basis. C and R may be so ill-conditioned that the rounding of a float product would show.
template <class S>
Dense<double> product_in_double(const RowSet<S>& rows, const Dense<S>& basis) {
  const RowSet<double> wide{rows.cols,
                            converted<double>(rows.dense),
                            rows.offsets,
                            rows.columns,
                            {rows.values.begin(), rows.values.end()},
                            rows.shift.template cast<double>(),
                            rows.shift_norm};
  return multiply(wide.block(), converted<double>(basis));
}

// Sets U and the error, given the selections and the candidates that they were made from.
template <class S>
void solve_for_middle(CUR<S>& result, const Matrix<S>& x, const Selection<S>& rows,
                      const Matrix<S>& transpose, const Selection<S>& columns) {
  const double scale = x.frame().scale;
  const Dense<S> row_basis = transposed(rows.basis), column_basis = transposed(columns.basis);
  const Matrix<S> coordinates = coordinates_in(x, row_basis).first;
  Dense<S> y = x.local() ? coordinates.take() : gather(coordinates, first_indices(x.rows())).dense;
  const Dense<double> r = product_in_double(gather(x, rows.indices), row_basis),
                      c = product_in_double(gather(transpose, columns.indices), column_basis);
  const Dense<double> u = middle_between(c, cross(column_basis, y), r);
  // y was X Q, for the rows' basis Q. It becomes (X - C U R) Q, the error within their span.
  multiply_into(y, view(column_basis), view(converted<S>(multiply(cross(c, u), r))),
                Into::kSubtract);
  result.U = u * scale;
  result.error = rows.error + sum_of_squares(y) / scale / scale;
}

}  // namespace detail

template <class S>
CUR<S> cur(const Matrix<S>& matrix, const CurOptions& options) {
  using namespace detail;
  require_at_least("n_rows", options.n_rows, 1);
  require_at_least("n_columns", options.n_columns, 1);
  Standardised<S> x(matrix, options.center, options.scale, options.method);
  const Selectable<S> transpose = x.columns();
  require(options.n_rows <= matrix.rows(), "n_rows=", options.n_rows,
          " is above the number of rows, ", matrix.rows());
  require(options.n_columns <= matrix.cols(), "n_columns=", options.n_columns,
          " is above the number of columns, ", matrix.cols());
  const Selection<S> rows = select(
      x.rows(),
      {.size = options.n_rows, .method = options.method, .random_state = options.random_state},
      "rows");
  const Selection<S> columns = select(transpose,
                                      {.size = options.n_columns,
                                       .method = options.method,
                                       .random_state = options.random_state + 1},
                                      "columns");

  const Matrix<S> raw = matrix.recounted();
  const bool is_raw = !options.center && !options.scale;
  const RowSet<S> chosen =
      gather(is_raw ? transpose.rows.framed({}) : columns_of(raw, x.statistics()), columns.indices);
  CUR<S> result{.rows = rows.indices,
                .columns = columns.indices,
                .C = raw.sparse() ? transposed_csr(chosen.raw())
                                  : RowSet<S>{chosen.rows(), transposed(chosen.dense)},
                .U = Dense<double>::Zero(options.n_columns, options.n_rows),
                .R = gather(raw, rows.indices),
                .mean = x.mean(),
                .scales = x.scales()};
  if (rows.basis.rows() > 0 && columns.basis.rows() > 0)
    solve_for_middle(result, x.rows().rows, rows, transpose.rows, columns);
  for (Index c = 0; options.scale && c < options.n_columns; ++c)
    result.U.row(c) /= result.scales[columns.indices[c]];
  result.passes = x.passes() + raw.passes();
  return result;
}

}  // namespace rowspan
