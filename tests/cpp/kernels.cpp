#include <numeric>

#include "rowspan/kernels/flat_table.hpp"
#include "rowspan/kernels/integer/short_tile.hpp"
#include "rowspan/kernels/integer/tile.hpp"
#include "rowspan/kernels/map_kernels.hpp"
#include "rowspan/kernels/nearest/lane_search.hpp"
#include "rowspan/passes/products/centred_gram.hpp"
#include "support.hpp"

using namespace rowspan;
using namespace rowspan::detail;

TEST_CASE_TEMPLATE("products are correct for shapes that do not fill whole tiles", S, float,
                   double) {
  for (const Index rows : {1, 7, 25}) {
    for (const Index depth : {1, 33, 300}) {
      for (const Index cols : {1, 16, 70, 270}) {
        const Dense<S> a = normal<S>(rows, depth), b = normal<S>(depth, cols, 1);
        const Dense<double> expected = product(a, b);
        CHECK(gap(multiply(a, b), expected) < 1e-4);
        CHECK(gap(multiply(view(transposed(a)).t(), view(transposed(b)).t()), expected) < 1e-4);
      }
    }
  }
}

TEST_CASE_TEMPLATE("products of thin blocks are correct for any number of rows", S, float, double) {
  for (const Index width : {1, 2, 4, 8}) {
    for (const Index rows : {1, 5, 133, 2100}) {
      const Dense<S> a = normal<S>(rows, width), b = normal<S>(rows, width, 1);
      const Dense<S> both = side_by_side(view(a), view(b)),
                     factors = normal<S>(2 * width, width, 2);
      const Panels<S> panels{view(a), view(b)};
      CHECK(gap(cross(panels, view(b)), product(both.transpose(), b)) < 1e-2);
      Dense<S> c = a;
      multiply_into(c, panels, factors, Into::kSubtract);
      CHECK(gap(c, a.template cast<double>() - product(both, factors)) < 1e-4);
    }
  }
}

TEST_CASE_TEMPLATE("dense and sparse rows times a few columns, and back", S, float, double) {
  for (const Index cols : {3, 32, 45}) {
    const Dense<S> x = normal<S>(7, cols);
    Indices offsets(8);
    std::vector<Column> columns(x.size());
    for (Index i = 0; i < 8; ++i) offsets[i] = i * cols;
    for (Index e = 0; e < x.size(); ++e) columns[e] = Column(e % cols);
    const Block<S> sparse{7, cols, x.data(), 0, offsets.data(), columns.data()};
    for (Index width = 1; width < 20; ++width) {
      const Dense<S> q = normal<S>(cols, width, 1), y = normal<S>(7, width, 2);
      for (const Block<S>& block : {block_of(x), sparse}) {
        Dense<S> z = q;
        add_transposed(block, y.data(), width, z.data());
        CHECK(gap(z, q.template cast<double>() + product(x.transpose(), y)) < 1e-4);
        CHECK(gap(multiply(block, q), product(x, q)) < 1e-4);
      }
    }
  }
}

TEST_CASE_TEMPLATE("the centred Gram matrix loses nothing to a large mean", T, float, double) {
  for (const Index cols : {1, 9, 16, 70}) {
    const Dense<double> spread = normal(53, cols), x = spread.array() + 1e9;
    ShiftedGram<double, T> task(cols);
    RowMoments moments;
    for (const auto& [first, count] : {std::pair<Index, Index>{0, 2}, {2, 51}}) {
      task.add(block_of(x).slice(first, count));
      task.flush(moments);
    }
    const Dense<double> centred = spread.rowwise() - spread.colwise().mean();
    mirror_lower(moments.scatter);
    CHECK(gap(moments.scatter, product(centred.transpose(), centred)) < 1e-4);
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

TEST_CASE("distances stay accurate far from the origin") {
  const Dense<float> x = normal<float>(30, 9).array() + 1000;
  const FlatSet<float> points{x.topRows(18), Dense<float>(0, 9)};
  Dense<float> found(30, 18);
  squared_distances(FlatTable<float>(points), 18, block_of(x), found.data(), 18);
  for (Index i = 0; i < 30; ++i) {
    for (Index f = 0; f < 18; ++f)
      CHECK(found(i, f) == doctest::Approx((x.row(i) - x.row(f)).squaredNorm()));
  }
}

namespace {

// Checks the longest dot products that the tile allows. The terms are random if `extreme` is 0;
// otherwise they have the largest magnitude, and their products have its sign.
template <int Bits, IntegerForm Form>
void check_integer_tile(int extreme) {
  using Term = std::conditional_t<Bits == 7, std::int8_t, std::int16_t>;
  constexpr Index kTerms = kTermsInAWord<Bits>, kLength = 2048, kDepth = kLength / kTerms;
  constexpr int kMaxTerm = kLargestTerm<Bits>, kOffset = Bits == 7 ? kLeftOffset : 0;
  RandomStream stream(Random(1));
  const auto draw = [&](int sign) {
    return extreme ? Index{sign} * kMaxTerm : stream.below(2 * kMaxTerm + 1) - kMaxTerm;
  };
  Dense<Term> a(kIntegerTileRows, kLength), b(kDepth, kIntegerTileCols * kTerms);
  for (Term& term : a.template reshaped<Eigen::RowMajor>()) term = Term(draw(1) + kOffset);
  for (Term& term : b.template reshaped<Eigen::RowMajor>()) term = Term(draw(extreme));
  std::vector<Word> left(a.size() / kTerms), right(b.size() / kTerms);
  std::memcpy(left.data(), a.data(), left.size() * sizeof(Word));
  std::memcpy(right.data(), b.data(), right.size() * sizeof(Word));
  IntegerTile found;
  multiply_integer_tile<Bits, Form>(left.data(), kDepth, 1, right.data(), kDepth, found);
  for (Index i = 0; i < kIntegerTileRows; ++i) {
    for (Index j = 0; j < kIntegerTileCols; ++j) {
      Index sum = 0;
      for (Index t = 0; t < kLength; ++t)
        sum += Index{a(i, t)} * b(t / kTerms, j * kTerms + t % kTerms);
      CHECK(Index{found[i][j / kLanes<Word>][j % kLanes<Word>]} == sum);
    }
  }
}

// With every term of one sign, the offset makes each 16-bit sum wrap around.
template <IntegerForm Form>
void check_short_tile(int extreme) {
  constexpr Index kDepth = 2 * kShortRun + 5, kMaxTerm = 22;
  static_assert(2 * kShortRun * kMaxTerm * kMaxTerm <= kLargestShortSum);
  RandomStream stream(Random(1));
  const auto draw = [&](int sign) {
    return extreme ? Index{sign} * kMaxTerm : stream.below(2 * kMaxTerm + 1) - kMaxTerm;
  };
  Dense<std::int8_t> a(kShortTileRows, 4 * kDepth), b(kIntegerTileCols, 4 * kDepth);
  for (auto& term : a.reshaped<Eigen::RowMajor>()) term = std::int8_t(draw(1) + kLeftOffset);
  for (auto& term : b.reshaped<Eigen::RowMajor>()) term = std::int8_t(draw(extreme));
  std::vector<Word> left(a.size() / 4), right;
  std::memcpy(left.data(), a.data(), a.size());
  for (Index p = 0; p < kDepth; ++p) {
    for (Index j = 0; j < kIntegerTileCols && p % kShortRun == 0; ++j)
      right.push_back(start_of_run<Form>(&b(j, 4 * p), std::min(kShortRun, kDepth - p)));
    for (Index j = 0; j < kIntegerTileCols; ++j)
      std::memcpy(&right.emplace_back(), &b(j, 4 * p), 4);
  }
  ShortTile found;
  multiply_short_tile<Form>(left.data(), right.data(), kDepth, found);
  for (Index i = 0; i < kShortTileRows; ++i) {
    for (Index j = 0; j < kIntegerTileCols; ++j) {
      Index sum = 0;
      for (Index t = 0; t < 4 * kDepth; ++t) sum += Index{a(i, t) - kLeftOffset} * b(j, t);
      CHECK(Index{found[i][j / kLanes<Word>][j % kLanes<Word>]} == sum);
    }
  }
}

template <IntegerForm Form>
void check_integer_form() {
  for (const int extreme : {0, 1, -1}) {
    check_integer_tile<7, Form>(extreme);
    check_integer_tile<11, Form>(extreme);
    check_short_tile<Form>(extreme);
  }
}

}  // namespace

TEST_CASE("every form of the integer tile is exact") {
  check_integer_form<IntegerForm::kPortable>();
  check_integer_form<IntegerForm::kPairwise>();
  if (has_integer_dot()) check_integer_form<IntegerForm::kDot>();
}

TEST_CASE_TEMPLATE("the search across the lanes finds what brute force finds", S, float, double) {
  using rowspan::Dense;
  using rowspan::Index;
  for (const Index cols : {1, 3, 8, 17, 70}) {
    for (const Index count : {1, 5, 13}) {
      const Index rows = cols == 70 ? 2 : 64 + count;
      const Dense<S> x = normal<S>(rows, cols), centers = normal<S>(count, cols, 1);
      const auto pointers = rowspan::detail::row_pointers(rowspan::detail::view(centers));
      std::vector<Index> labels(rows);
      std::vector<S> squared(rows);
      rowspan::detail::LaneSearch<S>(pointers, cols)
          .find(rowspan::detail::view(x), labels.data(), squared.data());
      for (Index i = 0; i < rows; ++i) {
        Index nearest = 0;
        const S least = (centers.rowwise() - x.row(i)).rowwise().squaredNorm().minCoeff(&nearest);
        REQUIRE(labels[i] == nearest);
        REQUIRE(squared[i] == doctest::Approx(least).epsilon(1e-5));
      }
    }
  }
}
