// Each algorithm on dense and sparse Eigen matrices, mainly to run them under the sanitizers.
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
  for (Index i = 0; i < kRows; ++i) {
    for (Index axis = 0; axis < 3; ++axis) CHECK((labels[i] == labels[axis]) == (i % 3 == axis));
  }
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
         {StreamingMethod::kFrequentDirections, StreamingMethod::kTurnstile,
          StreamingMethod::kIncremental}) {
      StreamingSVD<> stream({.rank = 3, .n_features = kCols, .eps = 0.4, .method = method});
      stream.update(x);
      CHECK(residual(dense, stream.result().components) < 1.4 * noise);
    }
  }
}

TEST_CASE("k-means with 20 clusters labels its rows as predict does") {
  const Dense<double> x = normal(300, 3);
  const Flats<double> found = kmeans(x, {.n_clusters = 20});
  CHECK(predict(x, found).labels == found.labels);
}

TEST_CASE("k-means with max_size, nearest() and StreamingKMeans") {
  const Dense<double> x = normal(240, 2).array().exp();
  const Flats<double> found = kmeans(x, {.n_clusters = 24, .max_size = 10});
  CHECK(found.sizes.maxCoeff() == 10);
  const Nearest<double> two = nearest(x, found, 2);
  CHECK(gap<double>(two.distances.col(0), distances(x, found).rowwise().minCoeff()) < 1e-9);

  StreamingKMeans<double> stream({.n_clusters = 1});
  for (int batch = 0; batch < 14; ++batch) stream.update(x);
  CHECK(stream.result().cost == Approx(14 * (x.rowwise() - x.colwise().mean()).squaredNorm()));
}

TEST_CASE("k-means with min_size, and the medoids") {
  const Dense<double> x = normal(120, 4).array().exp();
  const Flats<double> found = kmeans(x, {.n_clusters = 12, .min_size = 9});
  CHECK(found.sizes.minCoeff() >= 9);
  const Indices rows = medoids(x, found, found.labels);
  for (Index f = 0; f < 12; ++f) CHECK(found.labels[rows[f]] == f);
}

TEST_CASE("the cost of codebooks is that of the decoded rows") {
  const Dense<double> x = normal(100, 6);
  const Codebooks<double> books = codebooks(x, {.n_codebooks = 2, .n_clusters = 5});
  CHECK(books.cost == Approx((decode(encode(x, books), books) - x).squaredNorm()));
}

TEST_CASE("StreamingSVD uses sample weights, on narrow and wide rows") {
  for (const Index cols : {20, 600}) {
    const Dense<double> x = product(normal(40, 2), normal(2, cols, 1));
    const Vector<double> weights = Vector<double>::LinSpaced(40, 0, 9);
    const LowRank<double> whole = svd(as_matrix(x).weighted(weights), {.rank = 2, .center = true});
    StreamingSVD<> stream({.rank = 2, .n_features = cols, .center = true});
    for (const Index first : {0, 20})
      stream.update(as_matrix(x.middleRows(first, 20)).weighted(weights.segment(first, 20)));
    CHECK(stream.result().singular_values[1] == Approx(whole.singular_values[1]));
  }
}

TEST_CASE("threads share a Matrix") {
  const Dense<double> rows = planted();
  const Matrix<double> x = as_matrix(rows);
  std::vector<Indices> labels(3);
  std::vector<std::thread> threads;
  threads.reserve(labels.size());
  for (Indices& result : labels) {
    threads.emplace_back([&] {
      StreamingSVD<>({.rank = 2, .n_features = kCols}).update(x);
      result = projective_clustering(x, {.n_clusters = 3, .dim = 1, .n_init = 1}).labels;
    });
  }
  for (std::thread& thread : threads) thread.join();
  for (const Indices& result : labels) check_planted(result);
}

TEST_CASE("svds with more triplets than the rank") {
  const Dense<double> x = product(normal(9, 2), normal(2, 12, 1));
  const SingularTriplets<double> found = svds(x, {.rank = 4});
  CHECK(gap(product(found.u * found.singular_values.asDiagonal(), found.v.transpose()), x) < 1e-13);
  CHECK(gap(product(found.u.transpose(), found.u), Dense<double>::Identity(4, 4)) < 1e-14);
}

TEST_CASE("the PTAS finds two lines from a poor start") {
  Dense<double> x(4, 2);
  x << 1, 2, 2, 4.1, 3, -1, 6, -2.1;
  const auto found = projective_ptas(x, {.n_clusters = 2, .dim = 1, .eps = 0.5, .bound = 1});
  CHECK(found.certified);
  CHECK(found.cost < 0.01);
}

TEST_CASE("cosine k-means with many centres on int8 rows") {
  const Dense<std::int8_t> x = (20 * normal(400, 3)).cast<std::int8_t>();
  const Flats<float> found = kmeans(x, {.n_clusters = 130, .metric = Metric::kCosine});
  CHECK(predict(x, found).labels == found.labels);
  CHECK(found.centers.squaredNorm() == Approx(130));
}

TEST_CASE(
    "Lanczos iteration finds a triple singular value, and accepts scaling and missing values") {
  Eigen::SparseMatrix<double, Eigen::RowMajor> x(400, 400);
  for (Index i = 0; i < 400; ++i) x.insert(i, i) = i % 150 == 0 ? 3 : 1 - 0.002 * double(i);
  CHECK(svd(x, {.rank = 3}).singular_values.minCoeff() == Approx(3).epsilon(0.005));
  x.coeffRef(1, 1) = std::nan("");
  CHECK(svd(x, {.rank = 1, .scale = true, .missing = Missing::kMean}).rules.fills[1] == 0);
}

TEST_CASE("graph initialisation recovers planted lines") {
  check_planted(
      projective_clustering(planted(), {.n_clusters = 3, .dim = 1, .init = FlatsInit::kGraph})
          .labels);
}

TEST_CASE("the spans of subsets of rows give a proof on their own") {
  constexpr Index kRows = 10;
  Dense<double> x = 0.1 * normal(kRows, 8);
  x.leftCols(2) += normal(kRows, 2, 1);
  const detail::WeightedPoints set{x, Vector<double>::Ones(kRows)};
  const auto problem = detail::problem_of({.n_clusters = 2, .dim = 1, .max_seconds = 1e3});
  detail::Incumbent<double> best(set, Dense<double>::Zero(1, x.cols()), problem);
  best.offer(Indices(kRows, 0));
  detail::Prover<double> prover(set, problem, 1.3, best);
  prover.run(best.cost(), detail::Searches::kAlgorithmCluster);

  double optimum = best.cost();
  for (Index mask = 0; mask < 1 << (kRows - 1); ++mask) {
    std::vector sides(2, detail::Scatter(x.cols(), false));
    for (Index i = 0; i < kRows; ++i) sides[(mask >> i) & 1].add(&x(i, 0), 1);
    optimum = std::min(optimum, sides[0].cost_lower_bound(1) + sides[1].cost_lower_bound(1));
  }
  CHECK(prover.proof() == Proof::kRowSpans);
  CHECK(prover.certified());
  CHECK(prover.lower_bound() <= optimum);
}

TEST_CASE("the closed form for 3 x 3 scatter matrices is a tight lower bound") {
  const double kSpectra[][3] = {{1, 2, 3},       {1, 1, 5},        {1, 5, 5}, {2, 2, 2}, {0, 0, 1},
                                {1e-9, 1e-5, 1}, {1, 1 + 1e-9, 1}, {0, 1, 1}, {0, 0, 0}};
  for (const auto& values : kSpectra) {
    for (const double scale : {1e-150, 1.0, 1e150}) {
      for (std::uint64_t seed = 0; seed < 20; ++seed) {
        Dense<double> axes = normal(3, 3, seed);
        detail::orthonormalize(axes);
        detail::Scatter scatter(3, false);
        for (Index t = 0; t < 3; ++t) scatter.add(&axes(t, 0), scale * values[t]);
        const double trace = values[0] + values[1] + values[2];
        const double best[] = {trace - *std::max_element(values, values + 3),
                               *std::min_element(values, values + 3)};
        for (const Index dim : {1, 2}) {
          CHECK(scatter.cost_lower_bound(dim) / scale <= best[dim - 1]);
          CHECK(scatter.cost_lower_bound(dim) / scale >= best[dim - 1] - 2e-7 * trace);
        }
      }
    }
  }
}

TEST_CASE("check_fit rejects a wrong value and a repeated component") {
  const Eigen::MatrixXd rows = planted();
  Matrix<double> x = as_matrix(rows);
  const detail::Accuracy accuracy{3, 0.01};
  const detail::Fit<double> right = detail::SvdSolver(x, accuracy, detail::Random()).run();
  const auto passes = [&](detail::Fit<double> fit) {
    return detail::check_fit(x, fit, accuracy, true, {});
  };
  CHECK(passes(right));
  detail::Fit<double> wrong = right;
  wrong.singular_values[2] *= 0.98;
  CHECK(!passes(wrong));
  wrong = right;
  wrong.basis.col(2) = wrong.basis.col(1);
  CHECK(!passes(wrong));
}

TEST_CASE("the quantised XᵀX is within its error bound, on a shape with partial tiles") {
  const Dense<float> rows = normal<float>(2101, 21).array() + 3;
  Matrix<float> x = as_matrix(rows);
  detail::Statistics<float> request;
  request.moments = 2;
  const detail::Statistics<float> first = detail::compute_statistics(x, request);
  const Dense<double> exact = product(rows.transpose(), rows);
  for (const int bits : {7, 11}) {
    const detail::Grid<float> grid(bits, first.lows, first.highs);
    Dense<double> found = detail::integer_gram(x, grid, Vector<double>(first.sums / 2101));
    detail::mirror_lower(found);
    CHECK(gap(found, exact) <
          detail::first_order_error(2101, detail::variances_of(grid).maxCoeff(), 2101));
  }
}

TEST_CASE("gaps are filled, outliers are trimmed, and the rank is found") {
  const Dense<double> complete =
      product(normal(150, 2), normal(2, 21, 1)) + 0.01 * normal(150, 21, 2);
  Dense<double> x = complete;
  for (Index e = 0; e < x.size(); e += 5) x.data()[e] = std::nan("");
  const GapValues<double> gaps = impute(x, svd(x, {.rank = 2, .missing = Missing::kFit}));
  REQUIRE(std::ssize(gaps.values) == x.size() / 5);
  for (std::size_t e = 0; e < gaps.values.size(); ++e)
    CHECK(std::abs(gaps.values[e] - complete(gaps.rows[e], gaps.columns[e])) < 0.1);
  CHECK(choose_rank(complete, {1, 2, 3}).rank == 2);
  x = complete;
  x(7, 3) = -9999;
  CHECK(outliers(x, svd(x, {.rank = 2, .trim = 0.1})).orthogonal_distances[7] > 9000);
}

TEST_CASE("farthest rows, landmarks, coefficients and clutter") {
  const Eigen::MatrixXd dense = planted();
  const Eigen::SparseMatrix<double> sparse = dense.sparseView();
  for (const Matrix<double>& x : {as_matrix(dense), as_matrix(sparse)}) {
    check_planted(farthest_rows(x, {.radius = 1}).labels);
    check_planted(farthest_rows(x, {.size = 3, .start = {0, 1}}).labels);
    for (const KernelKind kind : {KernelKind::kRbf, KernelKind::kLaplacian, KernelKind::kCosine}) {
      const Landmarks<double> landmarks = nystroem(x, {.size = 5, .kernel = {kind}});
      CHECK(landmarks.error < 0.03);
      CHECK(transform(x, landmarks).squaredNorm() == Approx(kRows * (1 - landmarks.error)));
    }
    const Selection<double> rows = select_rows(x, {.size = 3, .method = SelectMethod::kPivoted});
    const Dense<double> rebuilt = product(coefficients(x, rows), dense(rows.indices, Eigen::all));
    CHECK((rebuilt - dense).squaredNorm() == Approx(rows.error));
    CHECK(select_columns(x, {.size = 2, .center = true}).error < 3);
    const Indices labels =
        projective_clustering(x, {.n_clusters = 2, .dim = 1, .max_distance = 1}).labels;
    CHECK(std::count(labels.begin(), labels.end(), -1) == kRows / 3);
  }
}
