// The Lanczos iteration with its stopping rules, the Gram matrix's eigensolver, and the SVD's plan.
#include "rowspan/lowrank/gram/gram_eigenpairs.hpp"
#include "rowspan/lowrank/lanczos/lanczos_svd.hpp"
#include "rowspan/lowrank/lanczos/sampled_start.hpp"
#include "support.hpp"

namespace eigensolvers {

using namespace rowspan;
using namespace rowspan::detail;
using doctest::Approx;

// A diagonal matrix, as a matrix-free operator.
struct Diagonal final : SymmetricOperator<double> {
  Vector<double> values;
  int products = 0;

  // 1, 1/2, 1/3, ... after the `leading` values.
  Diagonal(const std::vector<double>& leading, Index size) : values(size) {
    const Index count = std::ssize(leading);
    for (Index i = 0; i < size; ++i) values[i] = i < count ? leading[i] : 1 / double(i - count + 1);
  }
  Index size() const override { return values.size(); }
  int passes() const override { return products; }
  double trace() const override { return values.sum(); }
  Dense<double> apply(const Dense<double>& block) override {
    ++products;
    return values.asDiagonal() * block;
  }
};

LanczosOptions options_for(const Diagonal& a, Index rank, Index width) {
  return {.rank = rank, .narrow_width = width, .cost = {double(a.size()), 2, [](Index) {
                                                          return 1e6;
                                                        }}};
}

std::optional<LeadingEigenpairs<double>> solve(Diagonal& a, const LanczosOptions& options,
                                               double rtol, std::uint64_t seed = 0) {
  ComponentRule<double> rule(a, {options.rank, rtol}, Random(seed));
  return LanczosIteration<double>(a, rule, options).run();
}

LeadingEigenpairs<double> solved(Diagonal& a, Index rank, Index width, double rtol,
                                 std::uint64_t seed = 0) {
  return solve(a, options_for(a, rank, width), rtol, seed)
      .value_or(LeadingEigenpairs<double>{Vector<double>::Zero(rank)});
}

TEST_CASE("the Lanczos recurrence still holds after a restart") {
  for (const Index kept : {10, 12}) {  // only 12 makes whole blocks
    Diagonal a({1e6}, 150);
    BlockLanczos<double> lanczos(a, normal(150, 4));
    for (int step = 1; step <= 14; ++step) {
      lanczos.step();
      if (step == 8) lanczos.restart(lanczos.ritz_pairs(kept));
    }
    const RitzPairs ritz = lanczos.ritz_pairs(6);
    const Dense<double> v = lanczos.combine(view(ritz.vectors));
    CHECK(gap(product(v.transpose(), v), Dense<double>::Identity(6, 6)) < 1e-13);
    const Dense<double> residuals = a.apply(v) - v * ritz.values.head(6).asDiagonal();
    CHECK(gap(residuals, product(lanczos.next(), ritz.residuals)) < 1e-8);
    for (Index i = 1; i < 6; ++i) CHECK(ritz.values[i] == Approx(1 / double(i)));
  }
}

TEST_CASE("every width finds the values, also those far below the first") {
  for (const Index width : {2, 4, 8, 16, 0}) {
    Diagonal a({1e18}, 300);
    const LeadingEigenpairs<double> found = solved(a, 5, width, 1e-6);
    CHECK(found.converged);
    for (Index i = 0; i < 5; ++i) CHECK(found.values[i] == Approx(a.values[i]).epsilon(1e-6));
  }
}

TEST_CASE("thin blocks widen until they hold every copy of a value") {
  for (const auto& [copies, width] : {std::pair<Index, Index>{1, 2}, {3, 4}, {9, 16}}) {
    Diagonal a(std::vector<double>(copies, 3), 400);
    const LeadingEigenpairs<double> found = solved(a, 10, 2, 1e-3);
    CHECK(found.width == width);
    for (Index i = 0; i < 10; ++i) CHECK(found.values[i] == Approx(a.values[i]).epsilon(1e-3));
  }
}

TEST_CASE("ComponentRule does not stop before a value just above a plateau has shown") {
  std::vector<double> leading(150, 2);
  leading[0] = 2.06;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    Diagonal a(leading, 200);
    CHECK(solved(a, 1, 1, 0.01, seed).values[0] == Approx(2.06).epsilon(0.007));
  }
}

TEST_CASE("the iteration says when it runs out of passes, and gives up past its alternative") {
  Diagonal a({}, 300);
  a.values = Vector<double>::LinSpaced(300, 1, 0.5);
  LanczosOptions options = options_for(a, 2, 2);
  options.max_passes = 5;
  CHECK(!solve(a, options, 1e-8).value_or(LeadingEigenpairs<double>()).converged);
  CHECK(a.products == 5);
  options.max_passes = 1000;
  options.work_of_alternative = 1e7;
  CHECK(!solve(a, options, 1e-8).has_value());
}

std::optional<Fit<double>> by_total_error(const Dense<double>& rows, Index rank) {
  Matrix<double> x = borrowed_matrix(rows);
  const Accuracy accuracy = total_error_within(rank, 0.005);
  const Plan plan =
      plan_for({double(x.rows()), double(x.cols()), double(rows.size()), 2}, accuracy, 100);
  REQUIRE(plan.route == Route::kTwoPasses);
  const RowSample<double> sample =
      compute_statistics(x, sample_request<double>(200, Random())).norms.sample;
  return iterate_on_columns<double>(x, plan, accuracy, {},
                                    sampled_start(x, sample, plan.width, Random()), Random(1));
}

TEST_CASE("TotalErrorRule bounds the error from above, within eps of the optimum") {
  const Dense<double> x = normal(1000, 80) * Diagonal({}, 80).values.asDiagonal();
  const double optimum = eigenpairs(cross(x, x), 0).values.tail(76).sum();
  const Fit<double> fit = by_total_error(x, 4).value_or(Fit<double>{Dense<double>::Zero(80, 4)});
  const double error = sum_of_squares(x) - sum_of_squares(product(x, fit.basis));
  CHECK(error <= fit.error);
  CHECK(error <= 1.005 * optimum);
}

TEST_CASE("TotalErrorRule gives up on rows that its start cannot see") {
  Dense<double> one_hot = Dense<double>::Zero(1000, 100);
  for (Index i = 0; i < 1000; ++i) one_hot(i, i * i / 10'000) = 1;
  CHECK(!by_total_error(one_hot, 4).has_value());
}

TEST_CASE("a huge column, or a huge mean, leaves the small eigenvalues accurate") {
  // With orthonormal columns Q, the eigenvalues of (Q D)ᵀ(Q D) are D², up to a relative rounding.
  Dense<double> x = normal(60, 40);
  orthonormalize(x);
  const Vector<double> values = Diagonal({1e40, 1e15}, 40).values;
  x = x * square_roots(values).reverse().asDiagonal();
  GramMatrix graded{cross(x, x)};
  const GramEigenpairs found = GramEigensolver(graded, 5, 1e-9).run();
  for (Index i = 0; i < 40; ++i) CHECK(found.values[i] / values[i] == Approx(1).epsilon(1e-8));

  GramMatrix offset{Dense<double>::Identity(40, 40), kEpsilon<double>, 1e10 * normal(1, 40)};
  const Vector<double> rest = GramEigensolver(offset, 5, 1e-9).run().values.tail(39);
  CHECK((rest.array() - 1).abs().maxCoeff() < 1e-8);
}

TEST_CASE("the eigensolver drops only a remainder that is negligible") {
  const Dense<double> x = normal(5, 100);
  const Dense<double> gram = cross(x, x) + 1e-9 * Dense<double>::Identity(100, 100);
  for (const double negligible : {1e-10, 1e-7}) {
    const Spectrum found = eigenpairs(gram, {}, negligible);
    CHECK(gap(product(gram, found.vectors), found.vectors * found.values.asDiagonal()) <
          negligible);
    CHECK((std::abs(found.values[99]) < 1e-12) == (negligible > 1e-8));
  }
}

TEST_CASE("the plan takes the route that suits the shape") {
  const auto dense = [](double rows, double cols) { return Shape{rows, cols, rows * cols}; };
  const Shape sparse{
      .rows = 1e5, .cols = 1e5, .entries = 3e6, .sparse = true, .thin_products = true};
  Shape remote = sparse;
  remote.cheap_passes = remote.thin_products = false;
  struct Case {
    Shape shape;
    Accuracy accuracy;
    int passes;
    Route route;
    Index least_width, most_width;
  };
  const Case cases[] = {
      {dense(1e6, 20), {2, 1e-3}, 100, Route::kGram, 0, 0},
      {dense(1e4, 2000), {1000, 1e-3}, 1000, Route::kGram, 0, 0},
      {dense(1e4, 5000), {5, 0}, 1000, Route::kGram, 0, 0},
      {dense(2e4, 8000), {50, 1e-3}, 1000, Route::kNarrowBlocks, 16, 32},
      {dense(2e4, 8000), {50, 1e-3}, 6, Route::kWideBlocks, 64, 64},
      {dense(2e4, 8000), total_error_within(50, 0.005), 1000, Route::kTwoPasses, 64, 64},
      {sparse, {1, 1e-14}, 1000, Route::kNarrowBlocks, 1, 4},
      {sparse, {6, 1e-14}, 1000, Route::kNarrowBlocks, 2, 4},
      {sparse, {300, 0.01}, 1000, Route::kNarrowBlocks, 16, 32},
      {remote, {50, 0.01}, 1000, Route::kWideBlocks, 80, 80},
  };
  for (const Case& one : cases) {
    CAPTURE(&one - cases);
    const Plan plan = plan_for(one.shape, one.accuracy, one.passes);
    CHECK(plan.route == one.route);
    CHECK(std::clamp(plan.width, one.least_width, one.most_width) == plan.width);
    CHECK(plan.gram_in_first_pass == (one.shape.cols == 20));
    CHECK(safer(plan).route != Route::kNarrowBlocks);
  }
}

}  // namespace eigensolvers
