// Eigen's small decompositions, in double. They are templates only so that a program which
// never calls one does not compile it.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include "rowspan/linalg/products.hpp"

namespace rowspan::detail {

// Values in falling order, and a column of `vectors` for each.
struct Spectrum {
  Vector<double> values;
  Small vectors;
};

// Eigenvalues and eigenvectors of a symmetric matrix.
template <class = void>
Spectrum eigenpairs(const Small& symmetric) {
  const Index size = symmetric.rows();
  if (size == 0) return {};
  require_memory(size, size, 4 * sizeof(double));
  Scope::poll();
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(
      Eigen::Map<const Eigen::MatrixXd>(symmetric.data(), size, size));
  if (solver.info() != Eigen::Success) throw std::runtime_error("an eigenproblem did not converge");
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

// The eigenvalues alone, in rising order, from the lower triangle.
template <class = void>
Vector<double> eigenvalues(const Small& symmetric) {
  if (symmetric.rows() == 2) {
    const double middle = symmetric.trace() / 2;
    const double radius = std::hypot(symmetric(0, 0) - middle, symmetric(1, 0));
    return Eigen::Vector2d(middle - radius, middle + radius);
  }
  return Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd>(Eigen::MatrixXd(symmetric), Eigen::EigenvaluesOnly).eigenvalues();
}

// gram + a small shift of its diagonal = upperᵀ upper.
struct Cholesky {
  Small upper, inverse;
  double least_pivot = 1;  // as a share of its diagonal entry
  double cancelled = 0;    // the part of the trace that elimination took away
};

// Scaling to a unit diagonal first keeps a graded matrix accurate in its small entries. The
// shift starts at `precision` and grows until a matrix spoilt by rounding factors.
template <class = void>
Cholesky shifted_cholesky(const Small& gram, double precision) {
  const Index size = gram.rows();
  Vector<double> lengths = gram.diagonal().cwiseMax(0).cwiseSqrt();
  for (double& length : lengths) length = length > 0 ? length : 1e-150;
  Eigen::MatrixXd unit(size, size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) {
      unit(i, j) = std::clamp(gram(j, i) / lengths[i] / lengths[j], -1.0, 1.0);
    }
  }
  if (!unit.allFinite()) throw std::runtime_error("a Gram matrix overflowed");
  Eigen::LLT<Eigen::MatrixXd> factor;
  double shift = 0;
  do {
    unit.diagonal().setConstant(1 + shift);
    factor.compute(unit);
    shift = std::max(8 * shift, precision);
  } while (factor.info() != Eigen::Success ||
           square(factor.matrixLLT().diagonal().minCoeff()) < precision / 2);
  Eigen::MatrixXd inverse = Eigen::MatrixXd::Identity(size, size);
  factor.matrixL().solveInPlace(inverse);

  Cholesky result{Small::Zero(size, size), Small::Zero(size, size)};
  for (Index i = 0; i < size; ++i) {
    for (Index j = i; j < size; ++j) {
      result.upper(i, j) = factor.matrixLLT()(j, i) * lengths[j];
      result.inverse(i, j) = inverse(j, i) / lengths[i];
    }
    const double pivot = square(factor.matrixLLT()(i, i));
    result.least_pivot = std::min(result.least_pivot, pivot);
    result.cancelled += std::abs(1 - pivot) * square(lengths[i]);
  }
  return result;
}

}  // namespace rowspan::detail
