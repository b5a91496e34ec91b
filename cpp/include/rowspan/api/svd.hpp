// The truncated SVD and PCA, and singular triplets in the manner of SciPy's svds.
#pragma once

#include <optional>

#include "rowspan/api/column_rules.hpp"
#include "rowspan/linalg/linear_operator.hpp"
#include "rowspan/matrix/matrix.hpp"

namespace rowspan {

enum class SvdMethod : std::uint8_t {
  kAuto,      // Lanczos iteration or XᵀX, whichever should be faster
  kExact,     // to working precision
  kAdaptive,  // adaptive sampling of rows (Rademacher, Vempala and Wang)
  kGaussian,  // a Gaussian range finder (Boutsidis, Zouzias, Mahoney and Drineas)
  kSarlos,    // the row space of a random sign matrix times X (Sarlós)
};

struct SvdOptions {
  Index rank = 0;               // the number of components, k
  std::optional<double> eps{};  // aim for (1 + eps) * optimum; 0.005 for kAuto, else 1/3
  bool center = false;          // subtract the column means, for PCA
  SvdMethod method = SvdMethod::kAuto;
  std::optional<int> rounds{};      // of sampling, for kAdaptive; 4 by default
  std::optional<int> max_passes{};  // a limit on the passes over the rows, for kAuto
  std::uint64_t random_state = 0;   // the seed
  // For kAuto: the relative tolerance of each ‖X vᵢ‖² and σᵢ². It is 0.01 by default, but with eps
  // and no rtol only the total error is bounded.
  std::optional<double> rtol{};
  bool scale = false;                 // divide each column by its standard deviation
  Missing missing = Missing::kError;  // what NaN means
  // For kAuto and kExact: keep the fewest components that explain more than this fraction of the
  // total, and at most `rank`.
  std::optional<double> explained{};
  // Withstand this fraction of arbitrary rows, at most 0.5. The result is the fit of the regular
  // rows, and its `weight` is theirs.
  double trim = 0;
};

template <class S>
struct LowRank {
  Dense<S> components;             // k x d, orthonormal, with the largest entry of each positive
  Vector<double> singular_values;  // in descending order
  Vector<S> mean;                  // zero unless centred
  double error = 0;                // the squared Frobenius residual, never understated
  double total = 0;                // the squared Frobenius norm
  double weight = 0;               // the number of rows, or their total weight
  bool converged = true;  // false if the tolerance was not confirmed, as when max_passes ran out
  Indices rows;           // the sampled rows, for SvdMethod::kAdaptive
  std::vector<double> errors;  // the bound on the error after each pass
  int passes = 0;              // over the rows
  ColumnRules<S> rules{};      // with scales, all but `mean` is in the scaled units
  std::string route{};  // how kAuto or kExact solved it, in words that may change between releases
  // Set by Missing::kFit. The values, `error` and `total` then estimate those of the complete
  // matrix, `mean` is NaN for a column that had no value, and new rows may have gaps.
  bool fits_gaps = false;
};

// The leading singular values and right singular vectors. transform() then gives U Σ.
template <class S>
LowRank<S> svd(const Matrix<S>& matrix, const SvdOptions& options);

// The coordinates of the rows of x along the components, after the model's centring and scaling.
// A row with gaps gets those of its imputed form.
template <class S>
Dense<S> transform(const Matrix<S>& x, const LowRank<S>& model);

struct SvdsOptions {
  Index rank = 0;  // the number of triplets
  // As SciPy's: the relative residuals of AᵀA are within tol². Zero asks for working precision.
  double tol = 0;
  int max_passes = 300'000;        // each is a product with A and one with Aᵀ
  std::uint64_t random_state = 0;  // the seed
  // For an operator whose product with a block is no faster than those with each of its columns.
  bool by_columns = false;
};

// A vᵢ = σᵢ uᵢ, with the largest value first.
template <class S>
struct SingularTriplets {
  Dense<S> u;  // left singular vectors, as columns
  Vector<double> singular_values;
  Dense<S> v;             // right singular vectors, as columns
  bool converged = true;  // false if the tolerance was not confirmed
};

// The largest singular triplets of an operator. One more product checks the answer. It also detects
// an apply_transposed that is not the transpose of apply.
template <class S>
SingularTriplets<S> svds(const LinearOperator<S>& a, const SvdsOptions& options);

// The same for a matrix, by svd().
template <class S>
SingularTriplets<S> svds(const Matrix<S>& a, const SvdsOptions& options);

}  // namespace rowspan
