// An SVD and a k-means that reach the integer kernels, yet are small enough for an emulator.
#include "rowspan/cluster/kmeans.hpp"
#include "rowspan/lowrank/svd.hpp"
#include "rowspan/matrix/views.hpp"
#include "support.hpp"

using namespace rowspan;

TEST_CASE("a small SVD finds planted singular values, from XᵀX and by iteration") {
  for (const Index cols : {20, 400}) {
    Dense<double> left = normal(500, 3), right = normal(cols, 3, 1);
    detail::orthonormalize(left);
    detail::orthonormalize(right);
    const Eigen::Vector3d values(900, 50, 7);
    const Dense<float> x =
        product(Dense<double>(left * values.asDiagonal()), detail::transposed(right)).cast<float>();
    const LowRank<float> fit = svd(as_matrix(x), {.rank = 3, .rtol = 1e-4});
    CHECK(fit.converged);
    for (Index t = 0; t < 3; ++t)
      CHECK(fit.singular_values[t] == doctest::Approx(values[t]).epsilon(1e-4));
  }
}

TEST_CASE("a small k-means labels each row with its nearest centre") {
  const Dense<float> x = normal<float>(1200, 64);
  const Flats<float> found = kmeans(as_matrix(x), {.n_clusters = 300, .max_iter = 3});
  double cost = 0;
  for (Index i = 0; i < x.rows(); ++i) {
    const Vector<float> squared = (found.centers.rowwise() - x.row(i)).rowwise().squaredNorm();
    REQUIRE(squared[found.labels[i]] <= squared.minCoeff() * (1 + 1e-5) + 1e-6);
    cost += squared.minCoeff();
  }
  CHECK(found.cost == doctest::Approx(cost).epsilon(1e-4));
}

TEST_CASE_TEMPLATE("square roots are exact", S, float, double) {
  Dense<S> x(64, 1);
  for (Index i = 0; i < 64; ++i) x(i, 0) = S(i + 1);
  CHECK(distances(as_matrix(Dense<S>(Dense<S>::Zero(1, 1))), Flats<S>{x}) == x.transpose());
  const Vector<S> infinities = Vector<S>::Constant(32, std::numeric_limits<S>::infinity());
  CHECK(detail::square_roots(infinities) == infinities);
}
