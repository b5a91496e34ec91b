// The result of every clustering: flats of one dimension, and how new rows relate to them.
#pragma once

#include "rowspan/linalg/products.hpp"
#include "rowspan/passes/assign.hpp"
#include "rowspan/passes/distances.hpp"
#include "rowspan/passes/survey.hpp"

namespace rowspan {

template <class S>
struct Flats {
  Dense<S> centers;  // a row for each flat; zero when linear
  Dense<S> bases{};  // dim() orthonormal rows for each flat, one flat after another
  double p = 2;
  Indices labels{};        // each row's nearest flat; empty when the rows are in other processes
  double cost = 0;         // the weighted sum of distance^p
  Vector<double> sizes{};  // the weight of each flat's rows
  int iterations = 0;
  int passes = 0;

  Index dim() const { return bases.rows() / std::max<Index>(centers.rows(), 1); }
};

namespace detail {

// Flats with their cost, in the units of a matrix's frame.
template <class S>
struct Clustering {
  FlatSet<S> flats;
  double cost = kInfinity;
  Vector<double> sizes{};
  int steps = 0;
};

template <class S>
FlatSet<S> points_at(Dense<S> centers) {
  Dense<S> bases(0, centers.cols());
  return {std::move(centers), std::move(bases)};
}

template <class S>
FlatSet<S> in_frame(const Flats<S>& flats, const Frame<S>& frame) {
  FlatSet<S> set{flats.centers * S(frame.scale), flats.bases, flats.dim()};
  set.bases.conservativeResize(flats.bases.rows(), flats.centers.cols());
  if (frame.centred()) set.centers.rowwise() -= frame.mean.transpose() * S(frame.scale);
  set.affine = set.dim == 0 || !set.centers.isZero(0);
  return set;
}

template <class S>
Flats<S> out_of_frame(Clustering<S> found, const Frame<S>& frame, double p) {
  Flats<S> flats{std::move(found.flats.centers), std::move(found.flats.bases), p};
  if (frame.scale != 1) flats.centers /= S(frame.scale);
  if (frame.centred()) flats.centers.rowwise() += frame.mean.transpose();
  flats.cost = found.cost > 0 ? found.cost * std::pow(frame.scale, -p) : 0;
  flats.sizes = std::move(found.sizes);
  flats.iterations = found.steps;
  return flats;
}

// Checks x and the flats, and scales x so that the squares of both are safe.
template <class S>
Matrix<S> prepared_for(const Matrix<S>& matrix, const Flats<S>& flats) {
  const Index count = flats.centers.rows(), cols = flats.centers.cols();
  require(count > 0 && flats.bases.rows() % count == 0 &&
              (flats.dim() == 0 || flats.bases.cols() == cols),
          "flats need at least one centre, and equally many basis rows for each");
  require(flats.centers.allFinite() && flats.bases.allFinite(), "flats must be finite");
  require(matrix.cols() == cols, "X has ", matrix.cols(), " columns, but ", cols, " were expected");
  require_exponent(flats.p);
  Matrix<S> x = matrix.recounted();
  survey(x, sampling<S>(0, Random(), flats.p));
  const double reach = flats.centers.cwiseAbs().maxCoeff();
  if (reach * x.frame().scale < (sizeof(S) == 4 ? 1e15 : 1e100)) return x;
  Frame<S> frame;
  frame.scale = std::ldexp(1.0, 30 - std::ilogb(reach));
  return x.framed(std::move(frame));
}

// Labels x with flats that are given in its frame.
template <class S>
Flats<S> label_rows(const Matrix<S>& x, FlatSet<S> set, double p) {
  Indices labels;
  Assign<S> pass = assignment_to(std::move(set), p);
  pass.labels = &labels;
  x.run(pass);
  Flats<S> flats = out_of_frame<S>({std::move(pass.flats), pass.cost, pass.sizes}, x.frame(), p);
  flats.labels = std::move(labels);
  flats.passes = x.passes();
  return flats;
}

}  // namespace detail

// The same flats, with the labels, sizes and cost of the rows of x.
template <class S>
Flats<S> predict(const Matrix<S>& matrix, const Flats<S>& flats) {
  const Matrix<S> x = detail::prepared_for(matrix, flats);
  return detail::label_rows(x, detail::in_frame(flats, x.frame()), flats.p);
}

// n x flats.
template <class S>
Dense<S> distances(const Matrix<S>& matrix, const Flats<S>& flats) {
  const Matrix<S> x = detail::prepared_for(matrix, flats);
  detail::Distances<S> pass;
  pass.flats = detail::in_frame(flats, x.frame());
  return x.map(pass).take();
}

}  // namespace rowspan
