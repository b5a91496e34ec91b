// The result of every clustering, and how new rows relate to it.
#pragma once

#include <optional>

#include "rowspan/api/column_rules.hpp"
#include "rowspan/matrix/matrix.hpp"

namespace rowspan {

// With kCosine, rows are normalised, centres are unit vectors, and a distance is 1 - cosine.
enum class Metric : std::uint8_t { kEuclidean, kCosine };

// Affine or linear subspaces of one dimension. A flat of dimension 0 is a k-means centre.
template <class S>
struct Flats {
  Dense<S> centers;        // a row for each flat; zero when linear
  Dense<S> bases{};        // dim() orthonormal rows for each flat, one flat after another
  double p = 2;            // the exponent of the distances in the cost
  Indices labels{};        // each row's nearest flat; empty when the rows are in other processes
  double cost = 0;         // the weighted sum of distance^p
  Vector<double> sizes{};  // the weight of each flat's rows
  int iterations = 0;      // steps of the last refinement
  int passes = 0;          // over the rows
  ColumnRules<S> rules{};  // if it has scales, every field but `centers` is in scaled units
  Metric metric = Metric::kEuclidean;
  bool converged = true;  // false if the last refinement stopped at max_iter
  // If given, a row that is farther from every flat has the label -1, and costs this distance.
  std::optional<double> max_distance{};

  Index dim() const { return bases.rows() / std::max<Index>(centers.rows(), 1); }
};

// The same flats, with the labels, sizes and cost of these rows.
template <class S>
Flats<S> predict(const Matrix<S>& matrix, const Flats<S>& flats);

// The distance from every row to every flat: rows x flats.
template <class S>
Dense<S> distances(const Matrix<S>& matrix, const Flats<S>& flats);

// The result of nearest(). Both arrays are n x m, nearest first.
template <class S>
struct Nearest {
  Dense<Index> labels;
  Dense<S> distances;
};

// Each row's m nearest flats, without a table of all the distances.
template <class S>
Nearest<S> nearest(const Matrix<S>& matrix, const Flats<S>& flats, Index m);

// A distinct row for each flat: the nearest to it among its members. These are the rows with its
// number in `labels`, or by default those that are nearest to it. A flat without members gets the
// nearest row that no other has. A label of -1 is no flat's.
template <class S>
Indices medoids(const Matrix<S>& matrix, const Flats<S>& flats, const Indices& labels = {});

}  // namespace rowspan
