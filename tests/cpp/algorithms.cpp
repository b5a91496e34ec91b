// Each algorithm on dense and sparse Eigen matrices, for the sanitizers to watch.
#include <Eigen/SparseCore>

#include "rowspan/rowspan.hpp"
#include "support.hpp"

using namespace rowspan;
using doctest::Approx;

namespace {

constexpr Index kRows = 240, kCols = 100;

// Row i lies near axis i % 3, about 10 from the origin.
Eigen::MatrixXd planted() {
  Eigen::MatrixXd x = 0.01 * normal(kRows, kCols);
  for (Index i = 0; i < kRows; ++i) x(i, i % 3) += 10;
  return x;
}

double residual(const Eigen::MatrixXd& x, const Dense<double>& basis) {
  return x.squaredNorm() - product(x, basis.transpose()).squaredNorm();
}

void check_planted(const Indices& labels) {
  REQUIRE(std::ssize(labels) == kRows);
  for (Index i = 0; i < kRows; ++i) CHECK((labels[i] == labels[0]) == (i % 3 == 0));
}

}  // namespace

TEST_CASE("algorithms") {
  const Eigen::MatrixXd dense = planted();
  const Eigen::SparseMatrix<double> sparse = dense.sparseView();
  const double noise = residual(dense, Dense<double>::Identity(3, kCols));
  for (const Matrix<double>& x : {as_matrix(dense), as_matrix(sparse)}) {
    for (int method = 0; method <= int(SvdMethod::kSarlos); ++method) {
      CHECK(residual(dense, svd(x, {.rank = 3, .method = SvdMethod(method)}).components) <
            1.34 * noise);
    }
    for (const SelectMethod method :
         {SelectMethod::kGreedy, SelectMethod::kAdaptive, SelectMethod::kVolume}) {
      const Selection<double> rows = select_rows(x, {.size = 3, .method = method});
      CHECK(rows.error == Approx(residual(dense, rows.basis)));
      CHECK(rows.error < 3 * noise);
    }
    CHECK(select_columns(x, {.size = 3}).error < noise);
    CHECK(spanning_rows(x, {.rank = 3, .eps = 1}).error < 2 * noise);
    CHECK(cur(x, {.n_rows = 3, .n_columns = 3}).error < 3 * noise);
    for (const SketchMethod method :
         {SketchMethod::kSrht, SketchMethod::kNonoblivious, SketchMethod::kBss}) {
      CHECK(distortion(x, sketch(x, {.rank = 1, .size = 30, .method = method})) < 0.6);
    }
    const Flats<double> points = kmeans(x, {.n_clusters = 3});
    check_planted(points.labels);
    check_planted(projective_clustering(x, {.n_clusters = 3, .dim = 1, .n_init = 1}).labels);
    CHECK(residual(dense, fit_subspace(x, {.rank = 3}).bases) < 1.01 * noise);
    CHECK(cost(coreset(x, {.n_clusters = 3, .size = 120}), points) ==
          Approx(points.cost).epsilon(0.1));
    for (const StreamingMethod method :
         {StreamingMethod::kFrequentDirections, StreamingMethod::kTurnstile}) {
      StreamingSVD<> stream({.rank = 3, .n_features = kCols, .eps = 0.4, .method = method});
      stream.update(x);
      CHECK(residual(dense, stream.result().components) < 1.4 * noise);
    }
  }
}

TEST_CASE("k-means with more centres than bounds") {
  const Dense<double> x = normal(300, 3);
  const Flats<double> found = kmeans(x, {.n_clusters = 20});
  CHECK(predict(x, found).labels == found.labels);
}

TEST_CASE("the enumerator finds two lines from a poor start") {
  Dense<double> x(4, 2);
  x << 1, 2, 2, 4.1, 3, -1, 6, -2.1;
  const auto found = projective_ptas(x, {.n_clusters = 2, .dim = 1, .eps = 0.5, .bound = 1});
  CHECK(found.certified);
  CHECK(found.cost < 0.01);
}
