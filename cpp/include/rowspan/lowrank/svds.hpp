// The largest singular triplets of a matrix or an operator, by default to working precision.
//
// The Lanczos iteration of the SVD finds the vectors V on the smaller side. With A V = Q R, the SVD
// of R then gives both sides, orthonormal whatever the rank.
#pragma once

#include "rowspan/api/svd.hpp"
#include "rowspan/linalg/linear_operator.hpp"
#include "rowspan/lowrank/lanczos/component_rule.hpp"
#include "rowspan/lowrank/lanczos/lanczos_svd.hpp"
#include "rowspan/lowrank/svd.hpp"
#include "rowspan/lowrank/transform.hpp"

namespace rowspan {
namespace detail {

// Converts SciPy's tol to our rtol. A value's error is about the square of its residual, which is
// tol². An rtol under kMinRtol applies to the residual itself.
inline double rtol_for(double tol) {
  constexpr double kWorkingPrecision = 1e-14, kLoosest = 0.01;
  require(tol >= 0 && tol < kInfinity, "tol must be finite and not negative");
  const double for_values = square(square(tol));
  return for_values >= kMinRtol ? std::min(for_values, kLoosest)
                                : std::clamp(square(tol), kWorkingPrecision, kMinRtol / 2);
}

// `image` is A v, for orthonormal columns v.
template <class S>
SingularTriplets<S> triplets_in_span(Dense<S> image, const Dense<S>& v) {
  const Dense<double> r = orthonormalize(image);
  const Spectrum right = left_singular_pairs(transposed(r), kEpsilon<S>);
  Dense<double> left = multiply(r, right.vectors);
  orthonormalize(left);
  return {multiply(image, converted<S>(left)), right.values,
          multiply(v, converted<S>(right.vectors))};
}

// BᵀB, where B is A or Aᵀ, whichever is tall, times a power of two that keeps the squares in range.
template <class S>
class NormalOperator final : public SymmetricOperator<S> {
 public:
  NormalOperator(const LinearOperator<S>& a, Random random) : a_(a), wide_(a.rows() < a.cols()) {
    const Dense<S> image = forward(gaussian_matrix<S>(cols(), kPanel, random));
    const S largest = image.cwiseAbs().maxCoeff();
    if (largest > 0)
      scale_ =
          S(std::ldexp(1.0, -std::max(std::ilogb(largest), std::numeric_limits<S>::min_exponent)));
    total_ = (scale_ * image).template cast<double>().squaredNorm() / kPanel;
  }

  bool wide() const { return wide_; }
  Index cols() const { return std::min(a_.rows(), a_.cols()); }
  double scale() const { return scale_; }
  double total() const { return total_; }  // an estimate of ‖B‖²
  int passes() const override { return passes_; }

  Dense<S> forward(const Dense<S>& block) const { return product(block, wide_); }
  Dense<S> backward(const Dense<S>& block) const { return product(block, !wide_); }
  Dense<S> apply(const Dense<S>& block) override {
    Scope::report({++passes_, 0});
    return backward(forward(block));
  }

 private:
  Dense<S> product(const Dense<S>& block, bool transposes) const {
    Dense<S> image = transposes ? a_.apply_transposed(block) : a_.apply(block);
    const Index rows = transposes ? a_.cols() : a_.rows();
    require(image.rows() == rows && image.cols() == block.cols(),
            "a product with the operator has shape (", image.rows(), ", ", image.cols(), "), but (",
            rows, ", ", block.cols(), ") was expected");
    image *= scale_;
    require(image.allFinite(), "a product with the operator has NaN or infinity");
    return image;
  }

  const LinearOperator<S>& a_;
  bool wide_;
  S scale_ = 1;
  double total_ = 0;
  int passes_ = 0;
};

// An orthonormal basis whose span contains the wanted vectors. It is the identity if B has few
// columns for the rank, or if BᵀB would lose wanted values to rounding.
template <class S>
Dense<S> leading_subspace(NormalOperator<S>& normal, const Accuracy& accuracy, Random random) {
  // The operator's cost is unknown, and is modelled as a sparse matrix with this many entries per
  // column.
  constexpr double kEntriesPerColumn = 64;
  const Index cols = normal.cols(), wide = block_width(accuracy.rank);
  if (normal.total() == 0) return Dense<S>::Identity(cols, accuracy.rank);
  if (cols <= kMinLanczosBlocks * wide) return Dense<S>::Identity(cols, cols);
  const bool narrow = is_narrow(kPanel, accuracy.rank);
  const Plan plan{.shape = {double(cols), double(cols), kEntriesPerColumn * double(cols),
                            sizeof(S) / 4.0, true},
                  .width = kPanel,
                  .narrow = narrow,
                  .prefers_wide = true};
  const Vector<double> column_sums_of_squares =
      Vector<double>::Constant(cols, normal.total() / double(cols));
  ComponentRule<S> rule(accuracy, column_sums_of_squares, random);
  std::optional<Fit<S>> fit =
      LanczosSvd<S>(normal, cols, rule, accuracy, plan).run(Dense<S>(cols, 0));
  if (fit) return std::move(fit->basis);

  // The iteration gave up, so form BᵀB, a block of columns at a time.
  Dense<double> gram = allocate<double>(cols, cols);
  for (Index first = 0; first < cols; first += wide) {
    const Index count = std::min(wide, cols - first);
    gram.middleCols(first, count) =
        converted<double>(normal.apply(Dense<S>::Identity(cols, cols).middleCols(first, count)));
  }
  const auto pairs = eigenpairs(std::move(gram), accuracy.rank);
  if (pairs.values[accuracy.rank - 1] < std::sqrt(kEpsilon<S>) * pairs.values[0])
    return Dense<S>::Identity(cols, cols);
  return converted<S>(pairs.vectors);
}

}  // namespace detail

template <class S>
SingularTriplets<S> svds(const LinearOperator<S>& a, const SvdsOptions& options) {
  using namespace detail;
  constexpr double kRounding = 1024 * kEpsilon<S>;  // a residual's rounding after a long iteration
  require_rank("k", options.rank, a.rows(), a.cols());
  require_at_least("max_passes", options.max_passes, 2);
  const Random random = Random(options.random_state).fork("svds");
  const Accuracy accuracy{options.rank, rtol_for(options.tol), kInfinity, options.max_passes};
  NormalOperator<S> normal(a, random.fork("scale"));
  const Dense<S> v = leading_subspace(normal, accuracy, random);
  const SingularTriplets<S> all = triplets_in_span(normal.forward(v), v);
  SingularTriplets<S> found{all.u.leftCols(options.rank), all.singular_values.head(options.rank),
                            all.v.leftCols(options.rank)};

  const Eigen::ArrayXd values = found.singular_values;
  const Dense<S> difference =
      normal.backward(found.u) - found.v * values.cast<S>().matrix().asDiagonal();
  const Eigen::ArrayXd residuals =
      square_roots(weighted_squares(difference, Vector<double>::Ones(difference.rows())));
  const double allowed = accuracy.rtol >= kMinRtol ? 4 * std::sqrt(accuracy.rtol) : accuracy.rtol;
  found.converged = (residuals * values <= (allowed + kRounding) * square(values[0])).all();
  found.singular_values /= normal.scale();
  if (normal.wide()) found.u.swap(found.v);
  return found;
}

template <class S>
SingularTriplets<S> svds(const Matrix<S>& a, const SvdsOptions& options) {
  const LowRank<S> fit = svd(a, {.rank = options.rank,
                                 .max_passes = options.max_passes,
                                 .random_state = options.random_state,
                                 .rtol = detail::rtol_for(options.tol)});
  SingularTriplets<S> found =
      detail::triplets_in_span(transform(a, fit), detail::transposed(fit.components));
  found.converged = fit.converged;
  return found;
}

}  // namespace rowspan
