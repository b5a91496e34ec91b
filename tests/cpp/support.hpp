#pragma once

#include <doctest/doctest.h>

#include "rowspan/linalg/parallel_products.hpp"

template <class S = double>
rowspan::Dense<S> normal(rowspan::Index rows, rowspan::Index cols, std::uint64_t seed = 0) {
  return rowspan::detail::gaussian_matrix<S>(rows, cols, rowspan::detail::Random(seed));
}

// The product by its definition.
template <class A, class B>
rowspan::Dense<double> product(const A& a, const B& b) {
  rowspan::Dense<double> c = rowspan::Dense<double>::Zero(a.rows(), b.cols());
  for (rowspan::Index i = 0; i < a.rows(); ++i) {
    for (rowspan::Index t = 0; t < a.cols(); ++t) {
      for (rowspan::Index j = 0; j < b.cols(); ++j) c(i, j) += double(a(i, t)) * double(b(t, j));
    }
  }
  return c;
}

template <class S>
double gap(const rowspan::Dense<S>& found, const rowspan::Dense<double>& expected) {
  return (found.template cast<double>() - expected)
      .cwiseAbs()
      .template maxCoeff<Eigen::PropagateNaN>();
}
