// Orthonormal columns by repeated, shifted Cholesky QR: all products, so it runs on all threads.
// See Fukaya, Kannan, Nakatsukasa, Yamamoto and Yanagisawa, "Shifted Cholesky QR for Computing
// the QR Factorization of Ill-Conditioned Matrices".
#pragma once

#include "rowspan/linalg/cholesky.hpp"
#include "rowspan/linalg/eigenpairs.hpp"

namespace rowspan::detail {

// Subtracts from `block` its projection on the orthonormal `basis`, and returns basisᵀ block.
template <class S>
Dense<double> project_out(Dense<S>& block, const Panels<S>& basis) {
  Dense<double> coefficients = cross(basis, view(block));
  multiply_into(block, basis, converted<S>(coefficients), Into::kSubtract);
  return coefficients;
}

// Whether VᵀV = I to rounding. For many columns it tests VᵀV g = g for a few random g instead,
// which is Freivalds' check.
template <class S>
bool is_orthonormal(const Dense<S>& columns) {
  constexpr double kTolerance = 64 * kEpsilon<S>;  // for the length of each row of VᵀV - I
  if (const Index cols = columns.cols(); cols <= 2 * kPanel) {
    const Dense<double> change = cross(columns, columns) - Dense<double>::Identity(cols, cols);
    return (change.rowwise().squaredNorm().array() <= square(kTolerance)).all();
  }
  const Dense<S> probes = gaussian_matrix<S>(columns.cols(), kPanel, Random());
  const Dense<double> change =
      cross(columns, multiply(columns, probes)) - converted<double>(probes);
  return (change.rowwise().squaredNorm().array() <= kPanel * square(kTolerance)).all();
}

// Divides each column by its largest absolute entry, so that its squared norm neither overflows nor
// underflows. Returns the divisors.
template <class S>
Vector<double> balance_columns(Dense<S>& block) {
  Vector<double> sizes = Vector<double>::Zero(block.cols());
  for (Index i = 0; i < block.rows(); ++i) {
    for (Index j = 0; j < block.cols(); ++j) {
      sizes[j] = std::max<double>(sizes[j], std::abs(block(i, j)));
    }
  }
  for (Index i = 0; i < block.rows(); ++i) {
    for (Index j = 0; j < block.cols(); ++j) {
      if (sizes[j] > 0) block(i, j) = S(block(i, j) / sizes[j]);
    }
  }
  return sizes;
}

// A QR factorisation in place: `block` becomes Q, which is also orthogonal to `basis`. Returns the
// upper triangular R with (I - basis basisᵀ) block = Q R. A column that depends on those before it
// becomes a random direction, with a zero row in R.
// Q is orthonormal to about `max_growth` x epsilon; a larger value can save a round.
template <class S>
Dense<double> orthonormalize(Dense<S>& block, const Panels<S>& basis = {}, double max_growth = 4) {
  // Squared column norms between this and its inverse are safe from underflow and overflow.
  constexpr double kTiny = sizeof(S) == 4 ? 1e-28 : 1e-250;
  constexpr int kMaxRounds = 40;
  const Index width = block.cols();
  Dense<double> factor = Dense<double>::Identity(width, width);
  if (width == 0) return factor;
  Vector<double> retained = Vector<double>::Ones(width);  // the fraction of each column's norm left
  for (int round = 0; round < kMaxRounds; ++round) {
    Vector<double> removed = Vector<double>::Zero(width);
    if (!basis.empty()) removed = project_out(block, basis).colwise().squaredNorm();
    Dense<double> gram = cross(block, block);
    if (!(gram.diagonal().minCoeff() > kTiny && gram.trace() < 1 / kTiny)) {
      const Vector<double> sizes = balance_columns(block);
      gram = cross(block, block);
      for (Index j = 0; j < width; ++j) {
        factor.row(j) *= sizes[j];
        removed[j] = sizes[j] > 0 ? square(std::sqrt(removed[j]) / sizes[j]) : 0;
      }
    }
    const Cholesky cholesky = shifted_cholesky(gram, 4 * kEpsilon<S>);
    Dense<double> inverse = cholesky.inverse;
    factor = multiply(cholesky.upper, factor);

    // growth = ‖diag(lengths) R⁻¹ eⱼ‖² measures the cancellation in column j, which is the factor
    // by which this round magnifies its rounding errors.
    const Vector<double> lengths = square_roots(gram.diagonal() + removed);
    bool converged = true;
    Indices dependent;
    for (Index j = 0; j < width; ++j) {
      const double growth = inverse.col(j).cwiseProduct(lengths).squaredNorm();
      converged = converged && growth <= max_growth;
      retained[j] *= gram(j, j) > 0 ? cholesky.upper(j, j) / lengths[j] : 0;
      if (!(retained[j] > kEpsilon<S> / 16)) dependent.push_back(j);
      if (gram(j, j) == 0) inverse.row(j).setZero();
    }
    multiply_by_upper(block, converted<S>(inverse));
    if (converged && dependent.empty()) return factor;
    const Dense<S> noise = noise_matrix<S>(block.rows(), std::ssize(dependent), Random(round));
    for (Index c = 0; c < noise.cols(); ++c) {
      block.col(dependent[c]) = noise.col(c);
      factor.row(dependent[c]).setZero();
      retained[dependent[c]] = 1;
    }
  }
  throw std::runtime_error("orthonormalisation did not converge");
}

// An orthonormal basis, of at least `min_cols` columns, whose span contains the given columns.
// Empty if that is the whole space.
template <class S>
Dense<S> span_of(Dense<S> columns, Index min_cols) {
  if (columns.cols() >= columns.rows()) return {};
  pad_columns(columns, min_cols);
  orthonormalize(columns);
  return columns;
}

// Singular values and left singular vectors of a small matrix with rows >= cols. The Gram matrix
// gives only the values near the largest to the relative accuracy `precision`, so the step is
// repeated on the remaining columns.
template <class = void>
Spectrum left_singular_pairs(Dense<double> matrix, double precision) {
  const Index size = matrix.cols();
  // Each round accepts the eigenvalues above this fraction of its largest.
  const double cutoff = std::clamp(square(30 * kEpsilon<double> / precision), 1e-10, 1e-3);
  Spectrum result{Vector<double>::Zero(size), Dense<double>::Zero(matrix.rows(), size)};
  const double largest = size > 0 ? matrix.cwiseAbs().maxCoeff() : 0;
  if (largest > 0) matrix /= largest;
  for (Index done = 0; done < size;) {
    const Spectrum level = eigenpairs(cross(matrix, matrix));
    if (!(level.values[0] > square(kEpsilon<double> * result.values[0]))) break;
    matrix = multiply(matrix, level.vectors);
    Index count = 0;
    for (; count < matrix.cols() && level.values[count] > cutoff * level.values[0]; ++count) {
      result.values[done + count] = std::sqrt(level.values[count]);
      result.vectors.col(done + count) = matrix.col(count) / result.values[done + count];
    }
    done += count;
    matrix = copy_of(view(matrix).col_range(count, matrix.cols() - count));
    if (done < size) project_out(matrix, {view(result.vectors).col_range(0, done)});
  }
  orthonormalize(result.vectors);
  for (Index j = 1; j < size; ++j)
    result.values[j] = std::min(result.values[j], result.values[j - 1]);
  result.values *= largest;
  return result;
}

// Overwrites a tall matrix with its leading `count` left singular vectors, and returns all its
// singular values.
template <class S>
Vector<double> to_left_singular_vectors(Dense<S>& tall, Index count) {
  const Spectrum of_r = left_singular_pairs(orthonormalize(tall), kEpsilon<S>);
  tall = multiply(tall, converted<S>(left_columns(of_r.vectors, count)));
  return of_r.values;
}

}  // namespace rowspan::detail
