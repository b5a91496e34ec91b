// The largest singular values of a matrix that is never formed: the running sum of n values.
#include <iostream>
#include <numbers>
#include <rowspan/rowspan.hpp>

using rowspan::Index;
using Block = rowspan::Dense<double>;

class RunningSum final : public rowspan::LinearOperator<double> {
 public:
  static constexpr Index kSize = 2000;

  Index rows() const override { return kSize; }
  Index cols() const override { return kSize; }

  Block apply(const Block& block) const override {
    Block sums = block;
    for (Index i = 1; i < kSize; ++i) sums.row(i) += sums.row(i - 1);
    return sums;
  }

  Block apply_transposed(const Block& block) const override {
    return apply(block.colwise().reverse()).colwise().reverse();
  }
};

int main() {
  const auto found = rowspan::svds(RunningSum(), {.rank = 3});
  std::cout << "singular values: " << found.singular_values.transpose() << '\n';
  const double exact = 0.5 / std::sin(std::numbers::pi / (4 * RunningSum::kSize + 2));
  return found.converged && std::abs(found.singular_values[0] / exact - 1) < 1e-12 ? 0 : 1;
}
