#include <numeric>

#include "rowspan/kernels/flat_table.hpp"
#include "rowspan/kernels/map_kernels.hpp"
#include "support.hpp"

using namespace rowspan;
using namespace rowspan::detail;

TEST_CASE_TEMPLATE("products of every ragged shape", S, float, double) {
  for (const Index rows : {1, 7, 25}) {
    for (const Index depth : {1, 33, 140}) {
      for (const Index cols : {1, 16, 70}) {
        const Dense<S> a = normal<S>(rows, depth), b = normal<S>(depth, cols, 1);
        const Small expected = product(a, b);
        CHECK(gap(multiply(a, b), expected) < 1e-4);
        CHECK(gap(multiply(view(transposed(a)).t(), view(transposed(b)).t()), expected) < 1e-4);
      }
    }
  }
}

TEST_CASE_TEMPLATE("each transform's dense kernel agrees with its sparse one", S, float, double) {
  constexpr Index kCols = 75, kSize = 21;
  const Dense<S> x = normal<S>(19, kCols);
  Indices offsets(kCols + 1);
  std::iota(offsets.begin(), offsets.end(), 0);
  const std::vector<Column> columns(offsets.begin(), offsets.end());
  const std::vector<S> ones(kCols, 1);
  const Block<S> identity{kCols, kCols, ones.data(), 0, offsets.data(), columns.data()};
  for (int method = 0; method <= int(ProjectionMethod::kSrht); ++method) {
    const Projection<S> map{ProjectionMethod(method), kSize, 3};
    Dense<S> matrix(kCols, kSize), y(x.rows(), kSize);
    Projector<S>(map, kCols, true, 0, {}).apply(identity, matrix.data());
    Projector<S>(map, kCols, false, x.size(), {}).apply(block_of(x), y.data());
    CHECK(gap(y, product(x, matrix)) < 1e-4);
  }
}

TEST_CASE("distances to points far from the origin do not cancel") {
  const Dense<float> x = normal<float>(30, 9).array() + 1000;
  const FlatSet<float> points{x.topRows(18), Dense<float>(0, 9)};
  Dense<float> found(30, 18);
  squared_distances(FlatTable<float>(points), 18, block_of(x), found.data(), 18);
  for (Index i = 0; i < 30; ++i) {
    for (Index f = 0; f < 18; ++f)
      CHECK(found(i, f) == doctest::Approx((x.row(i) - x.row(f)).squaredNorm()));
  }
}
