// The values of a built-in kernel between a block's rows and each of some points.
#pragma once

#include "rowspan/api/nystroem.hpp"
#include "rowspan/kernels/nearest/pair_table.hpp"
#include "rowspan/linalg/parallel_products.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

// Relative to its row's length, a smaller value counts as zero. Products of such values would be
// denormal, and very slow.
template <class S>
inline constexpr double kNegligibleEntry = sizeof(S) == 4 ? 1e-13 : 1e-100;

template <class S>
double squared_length(const Block<S>& x, Index i) {
  double sum = 0;
  x.for_entries(i, [&](Index, double value) { sum += value * value; });
  return sum;
}

inline double gamma_of(const Kernel& kernel, Index cols) {
  return kernel.gamma.value_or(1 / double(cols));
}

template <class S>
class KernelTable {
 public:
  KernelTable(const Kernel& kernel, const Block<S>& points)
      : kernel_(kernel),
        gamma_(S(std::min<double>(gamma_of(kernel, points.cols), std::numeric_limits<S>::max()))),
        unit_points_(kernel.kind == KernelKind::kCosine
                         ? gather(borrowed_matrix(points).prepared({.unit_rows = true}),
                                  first_indices(points.rows))
                         : RowSet<S>()),
        pairs_(kernel.kind == KernelKind::kCosine ? unit_points_.block() : points,
               kernel.kind == KernelKind::kRbf         ? Pairing::kSquaredDistance
               : kernel.kind == KernelKind::kLaplacian ? Pairing::kManhattan
                                                       : Pairing::kProduct) {}
  KernelTable(const KernelTable&) = delete;
  KernelTable& operator=(const KernelTable&) = delete;
  ~KernelTable() = default;

  Index stride() const { return pairs_.stride(); }

  void measure(const Block<S>& x, S* out) const {
    pairs_.measure(x, out);
    for (Index i = 0; i < x.rows; ++i, out += stride()) {
      if (kernel_.kind == KernelKind::kCosine) {
        copy_scaled(out, inverse_length(x, i), out, stride());
      } else if (kernel_.kind == KernelKind::kPolynomial) {
        to_powers(out);
      } else {
        to_exponentials(out);
      }
    }
  }

 private:
  // Whole vectors only, so that a value does not depend on its place.
  using Values = Eigen::Array<S, kPanel, 1>;

  static S inverse_length(const Block<S>& x, Index i) {
    const double squared = squared_length(x, i);
    return squared > 0 ? S(1 / std::sqrt(squared)) : 0;
  }

  void to_exponentials(S* row) const {
    const auto lowest = S(std::log(kNegligibleEntry<S>));
    for (Index f = 0; f < stride(); f += kPanel) {
      const Values exponents = (Eigen::Map<Values>(row + f) * -gamma_).max(lowest),
                   values = exponents.exp();
      const S *exponent = exponents.data(), *value = values.data();
#pragma omp simd
      for (Index e = 0; e < kPanel; ++e) {
        const S kept = value[e];
        row[f + e] = exponent[e] > lowest ? kept : 0;
      }
    }
  }

  void to_powers(S* row) const {
    constexpr double kMaxMultiplications = 16;
    const double degree = kernel_.degree;
    const bool multiplies = degree == std::floor(degree) && degree <= kMaxMultiplications;
    for (Index f = 0; f < stride(); f += kPanel) {
      Eigen::Map<Values> values(row + f);
      const Values base = values * gamma_ + S(kernel_.coef0);
      values = base;
      for (int done = 1; multiplies && done < degree; ++done) values *= base;
      for (Index e = 0; !multiplies && e < kPanel; ++e) values[e] = S(std::pow(base[e], degree));
    }
  }

  Kernel kernel_;
  S gamma_;
  RowSet<S> unit_points_;
  PairTable<S> pairs_;
};

inline void require_kernel(const Kernel& kernel) {
  const double gamma = kernel.gamma.value_or(1);
  require(gamma >= 0 && gamma < kInfinity, "gamma must be finite and not negative, got ", gamma);
  require(kernel.degree >= 1 && kernel.degree < kInfinity, "degree must be at least 1, got ",
          kernel.degree);
  require(std::isfinite(kernel.coef0), "coef0 must be finite, got ", kernel.coef0);
}

template <class S>
KernelFunctions<S> functions_of(const Kernel& kernel) {
  require_kernel(kernel);
  const auto diagonal = [kernel](const RowSet<S>& rows, const Indices&) {
    Vector<double> values = Vector<double>::Ones(rows.rows());
    for (Index i = 0; kernel.kind >= KernelKind::kPolynomial && i < rows.rows(); ++i) {
      const double squared = squared_length(rows.block(), i);
      values[i] =
          kernel.kind == KernelKind::kCosine
              ? double(squared > 0)
              : std::pow(gamma_of(kernel, rows.cols) * squared + kernel.coef0, kernel.degree);
    }
    return values;
  };
  const auto entries = [kernel](const RowSet<S>& rows, const RowSet<S>& others, const Indices&) {
    constexpr Index kBlockRows = 96;
    const KernelTable<S> table(kernel, others.block());
    Dense<S> values = allocate<S>(rows.rows(), others.rows());
    std::vector<Scratch<S>> scratch(thread_count());
    parallel_for(ceil_div(rows.rows(), kBlockRows), [&](Index task, int slot) {
      const Index first = task * kBlockRows, count = std::min(kBlockRows, rows.rows() - first);
      S* block = scratch[slot].get(count * table.stride());
      table.measure(rows.block().slice(first, count), block);
      copy_rows(Strided<S>{block, count, others.rows(), table.stride(), 1}, row_of(values, first),
                others.rows());
    });
    return values;
  };
  return {diagonal, entries};
}

}  // namespace rowspan::detail
