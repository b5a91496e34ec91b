// The largest singular triplets of a matrix or an operator, by default to working precision.
//
// Lanczos iteration finds the vectors V on the smaller side. With A V = Q R, the SVD
// of R then gives both sides, orthonormal whatever the rank.
#pragma once

#include "rowspan/api/svd.hpp"
#include "rowspan/linalg/lanczos/component_rule.hpp"
#include "rowspan/linalg/lanczos/iteration.hpp"
#include "rowspan/linalg/linear_operator.hpp"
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
    constexpr Index kProbes = 2;
    const Dense<S> image = forward(gaussian_matrix<S>(size(), kProbes, random));
    const S largest = image.cwiseAbs().maxCoeff();
    if (largest > 0)
      scale_ =
          S(std::ldexp(1.0, -std::max(std::ilogb(largest), std::numeric_limits<S>::min_exponent)));
    trace_ = (scale_ * image).template cast<double>().squaredNorm() / kProbes;
  }

  bool wide() const { return wide_; }
  Index size() const override { return std::min(a_.rows(), a_.cols()); }
  double scale() const { return scale_; }
  double trace() const override { return trace_; }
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
  double trace_ = 0;
  int passes_ = 0;
};

// An operator's cost is unknown. It is taken for that of a sparse matrix with this many entries in
// each column, in a language that takes some microseconds to call.
template <class S>
LanczosCost operator_cost(Index size) {
  constexpr double kEntriesPerColumn = 16, kPerEntry = 200, kPerEntryAndColumn = 40, kPerCall = 2e6;
  return {double(size), sizeof(S) / 4.0, [entries = kEntriesPerColumn * double(size)](Index width) {
            return kPerCall + entries * (kPerEntry + kPerEntryAndColumn * double(width));
          }};
}

// An orthonormal basis whose span contains the wanted vectors. It is the identity if B has few
// columns for the rank.
template <class S>
Dense<S> leading_subspace(NormalOperator<S>& normal, const Accuracy& accuracy, bool by_columns,
                          Random random) {
  const Index size = normal.size();
  if (normal.trace() == 0) return Dense<S>::Identity(size, accuracy.rank);
  if (size <= kMinLanczosBlocks * block_width(accuracy.rank)) return Dense<S>::Identity(size, size);
  LanczosOptions options{
      .rank = accuracy.rank, .max_passes = accuracy.max_passes, .cost = operator_cost<S>(size)};
  // The thinnest block that can show a repeated value needs the fewest products.
  options.narrow_width =
      by_columns ? std::min<Index>(accuracy.rank, 2)
                 : cheapest_narrow_blocks(options.cost, accuracy, 1, accuracy.max_passes).width;
  ComponentRule<S> rule(normal, accuracy, random);
  auto found = LanczosIteration<S>(normal, rule, options).run();
  if (!found) throw std::logic_error("the iteration gave up, though it was given no alternative");
  return std::move(found->vectors);
}

// Whether Bᵀu = σ v to within `allowed` of the largest value, for each triplet. With `by_columns`,
// two random combinations stand for them all.
template <class S>
bool confirms(const NormalOperator<S>& normal, const SingularTriplets<S>& found, double allowed,
              bool by_columns, Random random) {
  const Vector<double>& values = found.singular_values;
  const Index rank = values.size();
  const Dense<double> mixing =
      by_columns && rank > 2
          ? Dense<double>(noise_matrix<double>(rank, 2, random).colwise().normalized())
          : Dense<double>::Identity(rank, rank);
  const Dense<double> weights = values.asDiagonal() * mixing;
  const Dense<S> difference =
      normal.backward(multiply(found.u, converted<S>(weights))) -
      multiply(found.v, converted<S>(Dense<double>(values.asDiagonal() * weights)));
  const Vector<double> squares =
      weighted_squares(difference, Vector<double>::Ones(difference.rows()));
  return (squares.array() <= square(allowed * square(values[0]))).all();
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
  const Dense<S> v = leading_subspace(normal, accuracy, options.by_columns, random);
  const SingularTriplets<S> all = triplets_in_span(normal.forward(v), v);
  SingularTriplets<S> found{all.u.leftCols(options.rank), all.singular_values.head(options.rank),
                            all.v.leftCols(options.rank)};

  const double allowed = accuracy.rtol >= kMinRtol ? 4 * std::sqrt(accuracy.rtol) : accuracy.rtol;
  found.converged =
      confirms(normal, found, allowed + kRounding, options.by_columns, random.fork("check"));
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
