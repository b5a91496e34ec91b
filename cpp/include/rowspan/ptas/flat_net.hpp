// The δ-net of Algorithm Cluster, refined from coarse to fine.
//
// Any flat is a graph z = A u + b over some `dim` of the coordinates with every slope in [-1, 1]:
// take the coordinates of its largest minor. A chart is one such choice, and a cell is a box of
// (A, b) in a chart. The corners of cells are the flats through net points, and halving a cell
// halves the net's mesh.
#pragma once

#include "rowspan/cluster/common/refit.hpp"
#include "rowspan/core/subsets.hpp"

namespace rowspan::detail {

struct Cell {
  Indices axes;  // the chart: the `dim` free coordinates, then the others
  // The box. Each other coordinate has `dim` slopes, then its intercept.
  std::vector<double> center, half_width;
};

class FlatNet {
 public:
  FlatNet(Dense<double> points, const Vector<double>& weights, Index dim, bool affine)
      : points_(std::move(points)), dim_(dim), affine_(affine) {
    rms_ = square_roots(weights.transpose() * points_.cwiseAbs2() / weights.sum());
  }

  Index cols() const { return points_.cols(); }

  // The cell that covers a whole chart. An optimal flat meets the points' convex hull, which bounds
  // its intercepts.
  Cell root_cell(const Indices& free) const {
    Cell cell{free, {}, {}};
    for (Index j = 0; j < cols(); ++j) {
      if (std::find(free.begin(), free.end(), j) != free.end()) continue;
      cell.axes.push_back(j);
      Vector<double> max_intercept = points_.col(j).cwiseAbs();
      for (const Index t : free) max_intercept += points_.col(t).cwiseAbs();
      cell.half_width.insert(cell.half_width.end(), dim_, 1.0);
      cell.half_width.push_back(affine_ ? max_intercept.maxCoeff() : 0);
    }
    cell.center.resize(cell.half_width.size());
    return cell;
  }

  // The parameter whose range moves the cell's flats the most near the points, and by how much.
  std::pair<Index, double> longest_side(const Cell& cell) const {
    std::pair<Index, double> longest{0, 0};
    for (Index side = 0; side < std::ssize(cell.half_width); ++side) {
      const Index t = side % (dim_ + 1);
      const double length = cell.half_width[side] * (t < dim_ ? rms_[cell.axes[t]] : 1);
      if (length > longest.second) longest = {side, length};
    }
    return longest;
  }

  // The flat at the centre of a cell: a point on it, then an orthonormal basis.
  Dense<double> central_flat(const Cell& cell) const {
    Dense<double> flat = Dense<double>::Zero(dim_ + 1, cols());
    for (Index t = 0; t <= dim_; ++t) {
      double* row = row_of(flat, (t + 1) % (dim_ + 1));
      if (t < dim_) row[cell.axes[t]] = 1;
      for (Index r = dim_; r < cols(); ++r)
        row[cell.axes[r]] = cell.center[(r - dim_) * (dim_ + 1) + t];
    }
    for (Index t = 1; t <= dim_; ++t) {
      for (Index u = 1; u < t; ++u) flat.row(t) -= flat.row(t).dot(flat.row(u)) * flat.row(u);
      flat.row(t).normalize();
    }
    return flat;
  }

  // For each point's squared distance to the cell's flats: a lower bound, its value for the central
  // flat, and an upper bound.
  void distance_bounds(const Cell& cell, double* low, double* central, double* high) const;

 private:
  Dense<double> points_;
  Vector<double> rms_;  // the root mean square of each column
  Index dim_;
  bool affine_;
};

// At free coordinates u, a flat of the cell is within slack(u) of the central one. A point's
// projection on a flat has a u within the point's distance of its own u, so slack changes between
// the two by at most slope_radius * distance.
inline void FlatNet::distance_bounds(const Cell& cell, double* low, double* central,
                                     double* high) const {
  const Dense<double> flat = central_flat(cell);
  const Index cols = this->cols();
  double slope_radius = 0;
  for (Index side = 0; side < std::ssize(cell.half_width); ++side) {
    if (side % (dim_ + 1) < dim_) slope_radius += square(cell.half_width[side]);
  }
  slope_radius = std::sqrt(slope_radius);
  std::vector<double> residual(cols);
  for (Index i = 0; i < points_.rows(); ++i) {
    const double* x = row_of(points_, i);
    for (Index j = 0; j < cols; ++j) residual[j] = x[j] - flat(0, j);
    for (Index t = 1; t <= dim_; ++t) {
      const double coordinate =
          std::inner_product(residual.begin(), residual.end(), row_of(flat, t), 0.0);
      for (Index j = 0; j < cols; ++j) residual[j] -= coordinate * flat(t, j);
    }
    double slack = 0;
    for (const double* half_width = cell.half_width.data();
         half_width < cell.half_width.data() + cell.half_width.size(); half_width += dim_ + 1) {
      double sum = half_width[dim_];
      for (Index t = 0; t < dim_; ++t) sum += half_width[t] * std::abs(x[cell.axes[t]]);
      slack += sum * sum;
    }
    slack = std::sqrt(slack);
    const double squared =
        std::inner_product(residual.begin(), residual.end(), residual.begin(), 0.0);
    const double distance = std::sqrt(squared);
    low[i] = square(std::max(distance - slack, 0.0) / (1 + slope_radius));
    central[i] = squared;
    high[i] = square(distance * (1 + slope_radius) + slack) * (1 + 64 * kEpsilon<double>);
  }
}

}  // namespace rowspan::detail
