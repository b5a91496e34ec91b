// Rows and columns that explain a matrix.
#pragma once

#include <optional>

#include "rowspan/api/flats.hpp"

namespace rowspan {

enum class SelectMethod : std::uint8_t {
  kGreedy,    // of a sample of rows, the one that lowers the error most
  kAdaptive,  // draw by distance^p to the span of the rows so far
  kVolume,    // draw the whole subset by its volume^p
  kNorm,      // draw by norm^p
  kLeverage,  // draw by leverage score
  kPivoted,   // the row farthest from the span so far, as in QR with pivoting
};

struct SelectOptions {
  std::optional<Index> size{};  // how many to select, including `start`; give this, tol or both
  SelectMethod method = SelectMethod::kGreedy;
  double p = 2;                    // the error is the weighted sum of distance^p to the span
  std::optional<int> rounds{};     // for kAdaptive: draw in this many batches, not one by one
  Indices start{};                 // rows that are chosen already
  std::optional<double> tol{};     // stop once the error is this fraction of the total
  std::uint64_t random_state = 0;  // the seed
  bool center = false;             // subtract the column means
  bool scale = false;              // divide each column by its standard deviation
};

template <class S>
struct Selection {
  Indices indices;          // distinct, in the order they were chosen
  Dense<S> basis;           // orthonormal rows with the same span; fewer if the rows are dependent
  double error = 0;         // the weighted sum of distance^p to that span
  double total = 0;         // the same for an empty selection
  bool exact = true;        // false when volume sampling was approximated by a Markov chain
  int passes = 0;           // over the rows
  bool of_columns = false;  // whether columns were selected
  Vector<S> mean{};         // the column means, if they were subtracted
  Vector<S> scales{};       // the columns' divisors, if any; the errors are then in scaled units
};

// A subset of the rows whose span is close to all of them.
template <class S>
Selection<S> select_rows(const Matrix<S>& x, const SelectOptions& options);

// The same for columns, by select_rows() on the transpose. The basis's rows have length n.
template <class S>
Selection<S> select_columns(const Matrix<S>& matrix, const SelectOptions& options);

// The matrix P of the interpolative decomposition, by least squares. For rows it is n x size, and
// X - mean ≈ P (X - mean)[indices]. For columns it is size x d, and X - mean ≈ (X - mean)[:,
// indices] P.
template <class S>
Dense<S> coefficients(const Matrix<S>& matrix, const Selection<S>& selection);

struct FarthestOptions {
  std::optional<Index> size{};  // how many to pick, including `start`; give this, radius or both
  Indices start{};  // rows that are picked already; by default, the row farthest from the mean
  std::optional<double> radius{};  // stop once every row is within this distance of a pick
  Metric metric = Metric::kEuclidean;
};

struct FarthestRows {
  Indices indices;       // distinct, in the order they were picked
  Vector<double> radii;  // the largest distance that is left after each pick
  Indices labels;        // for each row, the position in `indices` of its nearest pick
  int passes = 0;        // over the rows
};

// Farthest-point sampling: each pick is the row that is farthest from the picks before it.
template <class S>
FarthestRows farthest_rows(const Matrix<S>& matrix, const FarthestOptions& options);

struct SpanningOptions {
  Index rank = 0;                  // the dimension of each subspace
  double eps = 0;                  // aim for (1 + eps) * optimum; must be given
  double p = 2;                    // the cost is the weighted sum of distance^p
  Index n_subspaces = 1;           // more than 1 for projective clustering
  std::optional<Index> size{};     // the most rows to select; by default it follows from the above
  std::uint64_t random_state = 0;  // the seed
};

// Rows whose span contains `n_subspaces` subspaces of dimension `rank` that fit within 1 + eps of
// the best.
template <class S>
Selection<S> spanning_rows(const Matrix<S>& matrix, const SpanningOptions& options);

struct CurOptions {
  Index n_rows = 0, n_columns = 0;              // how many of each to select
  SelectMethod method = SelectMethod::kGreedy;  // for both
  std::uint64_t random_state = 0;               // the seed
  bool center = false;                          // approximate X minus its column means
  bool scale = false;  // select, and measure the error, with columns of unit standard deviation
};

template <class S>
struct CUR {
  Indices rows, columns;  // the selected indices
  RowSet<S> C;            // those columns; dense or CSR, as X is
  Dense<double> U;        // n_columns x n_rows
  RowSet<S> R;            // those rows, likewise
  double error = 0;       // the squared Frobenius norm of X - C U R
  int passes = 0;         // over the rows
  // The column means, if they were subtracted. Then X - mean ≈ (C - mean[columns]) U (R - mean).
  Vector<S> mean{};
  Vector<S> scales{};  // the columns' divisors, if any; only `error` is in scaled units
};

// X ≈ C U R, for selected columns C and rows R, and U = C⁺ X R⁺.
template <class S>
CUR<S> cur(const Matrix<S>& matrix, const CurOptions& options);

}  // namespace rowspan
