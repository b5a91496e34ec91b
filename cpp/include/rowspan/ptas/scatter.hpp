// The cost of the best flat for a set of points that grows one at a time. It never falls.
#pragma once

#include <Eigen/Eigenvalues>
#include <numeric>
#include <span>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

// The sum of the `count` least eigenvalues, from the lower triangle.
inline double least_eigenvalues(const Eigen::MatrixXd& matrix, Index count) {
  if (matrix.rows() == 2 && count == 1) {
    return matrix.trace() / 2 - std::hypot((matrix(0, 0) - matrix(1, 1)) / 2, matrix(1, 0));
  }
  if (matrix.rows() == 3) {
    // The closed form is ten times faster, and right to the root of the precision.
    Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver;
    const double sum = solver.computeDirect(Eigen::Matrix3d(matrix), Eigen::EigenvaluesOnly)
                           .eigenvalues()
                           .head(count)
                           .sum();
    if (sum > 1e-3 * matrix.trace()) return sum - 1e-7 * matrix.trace();
  }
  return Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd>(matrix, Eigen::EigenvaluesOnly)
      .eigenvalues()
      .head(count)
      .sum();
}

// The weight, mean and scatter matrix of a set of points.
class Scatter {
 public:
  Scatter(Index cols, bool affine)
      : mean_(Vector<double>::Zero(cols)),
        matrix_(Eigen::MatrixXd::Zero(cols, cols)),
        affine_(affine) {}

  void add(const double* x, double weight) {
    const double share = affine_ ? weight / (weight_ + weight) : 0;
    const double factor = affine_ ? share * weight_ : weight;
    const Index cols = mean_.size();
    for (Index a = 0; a < cols; ++a) {
      for (Index b = 0; b <= a; ++b)
        matrix_(a, b) += factor * (x[a] - mean_[a]) * (x[b] - mean_[b]);
    }
    for (Index a = 0; a < cols; ++a) mean_[a] += share * (x[a] - mean_[a]);
    weight_ += weight;
    rounding_ += kEpsilon<double>;
  }

  // The cost of the best flat, less what rounding could have added.
  double least_cost(Index dim) const {
    const Index cols = mean_.size();
    const double trace = matrix_.trace();
    if (dim == 0) return trace * (1 - rounding_);
    if (dim >= cols) return 0;
    return std::max(least_eigenvalues(matrix_, cols - dim) - rounding_ * double(cols) * trace, 0.0);
  }

 private:
  Vector<double> mean_;
  Eigen::MatrixXd matrix_;  // its lower triangle
  double weight_ = 0;
  double rounding_ = 16 * kEpsilon<double>;  // as a share of the trace
  bool affine_;
};

}  // namespace rowspan::detail
