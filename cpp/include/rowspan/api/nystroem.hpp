// Features whose inner products approximate a kernel, from landmarks that are drawn adaptively.
#pragma once

#include <functional>
#include <optional>

#include "rowspan/matrix/matrix.hpp"

namespace rowspan {

enum class KernelKind : std::uint8_t {
  kRbf,         // exp(-gamma ‖x - y‖²)
  kLaplacian,   // exp(-gamma ‖x - y‖₁)
  kPolynomial,  // (gamma x·y + coef0)^degree
  kCosine,      // x·y / (‖x‖ ‖y‖), and 0 for a row of zeros
};

struct Kernel {
  KernelKind kind = KernelKind::kRbf;
  std::optional<double> gamma{};  // by default, 1 / d
  double coef0 = 1, degree = 3;   // for kPolynomial
};

// Any other kernel. With the rows, each function gets their positions in the matrix.
template <class S>
struct KernelFunctions {
  // k(x, x) for each row.
  std::function<Vector<double>(const RowSet<S>& rows, const Indices& positions)> diagonal;
  // k(x, y), with a row for each of `rows` and a column for each of `others`.
  std::function<Dense<S>(const RowSet<S>& rows, const RowSet<S>& others,
                         const Indices& other_positions)>
      entries;
};

struct NystroemOptions {
  Index size = 100;  // the number of landmarks, and of features; at most n
  Kernel kernel{};
  std::optional<double> tol{};     // stop sooner, once the error is this small
  std::uint64_t random_state = 0;  // the seed
};

template <class S>
struct Landmarks {
  Indices indices;  // distinct, in the order they were drawn
  RowSet<S> rows;   // those rows; dense or CSR, as X is
  // The features are k(X, rows) normalizationᵀ. It is lower triangular, and zero after `rank` rows.
  Dense<S> normalization;
  Kernel kernel{};
  Index rank = 0;  // fewer than the landmarks if they reached the kernel's numerical rank
  // The fraction of the kernel's trace that the features leave. If X was sampled, it is estimated
  // from rows that were held out.
  double error = 0;
  bool indefinite = false;  // true if the kernel proved not to be positive semidefinite
  int passes = 0;           // over the rows
};

// Draws each landmark by its squared distance, in the kernel's space, to the span of the others.
template <class S>
Landmarks<S> nystroem(const Matrix<S>& x, const NystroemOptions& options);

// The same for any kernel. It ignores options.kernel, and transform() does not apply to its result.
template <class S>
Landmarks<S> nystroem(const Matrix<S>& x, const NystroemOptions& options,
                      const KernelFunctions<S>& kernel);

// The features of the rows: n x the number of landmarks.
template <class S>
Dense<S> transform(const Matrix<S>& x, const Landmarks<S>& landmarks);

}  // namespace rowspan
