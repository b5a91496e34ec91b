#include "rowspan/linalg/gram_schmidt.hpp"
#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/matrix/views.hpp"
#include "rowspan/passes/columns/statistics.hpp"
#include "support.hpp"

using namespace rowspan;
using namespace rowspan::detail;

TEST_CASE("Philox gives its authors' known answers") {
  CHECK(Random(0).words(0, 0) == RandomWords{0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8});
  CHECK(Random(~0ULL).words(~0ULL, ~0ULL) ==
        RandomWords{0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd});
  constexpr std::uint64_t kFirst = (1ULL << 32) - 20;  // the positions carry into the high word
  double values[37];
  Random(3).uniforms(kFirst, values, std::ssize(values));
  for (Index i = 0; i < std::ssize(values); ++i) CHECK(values[i] == Random(3).uniform(kFirst + i));
}

TEST_CASE("a progress callback can cancel") {
  const Dense<double> rows = normal(500, 4);
  Matrix<double> x = as_matrix(rows);
  const Scope scope({.progress = [](const Progress&) { return false; }});
  CHECK_THROWS_AS(compute_statistics(x), Cancelled);
}

TEST_CASE("the tests' own comparison sees a NaN anywhere") {
  for (Index at = 0; at < 70; ++at) {
    Dense<double> with_nan = Dense<double>::Zero(7, 10);
    with_nan.data()[at] = std::nan("");
    CHECK_FALSE(gap(with_nan, Dense<double>::Zero(7, 10)) < 1);
  }
}

TEST_CASE("an array that cannot fit is refused") {
  CHECK_THROWS_AS(allocate<float>(Index{1} << 40, Index{1} << 40), OutOfMemory);
}

TEST_CASE("Gram-Schmidt stays orthogonal, and drops dependent rows") {
  Dense<double> rows = normal(3, 20);
  rows.row(1) = rows.row(0) + 1e-10 * rows.row(1);
  rows.row(2) = 3 * rows.row(0);
  GramSchmidt span(20, kDependent<double>);
  for (Index i = 0; i < 3; ++i) span.extend(block_of(rows), i);
  REQUIRE(span.size() == 2);
  CHECK(std::abs(dot(span.row(0), span.row(1), 20)) < 1e-15);
}

TEST_CASE("orthonormalize factors a rank-deficient block") {
  const Dense<double> block = product(normal(60, 3), normal(3, 7, 1));
  Dense<double> q = block;
  const Dense<double> r = orthonormalize(q);
  CHECK(gap(product(q.transpose(), q), Dense<double>::Identity(7, 7)) < 1e-14);
  CHECK(gap(product(q, r), block) < 1e-12);
}

TEST_CASE("samples of two halves, sent as bytes, merge into the sample of the whole") {
  const Dense<double> rows = normal(400, 3);
  const Frame<double> frame;
  const auto statistics_of = [&](Index first, Index count) {
    Statistics<double> pass = sample_request<double>(20, Random(5));
    pass.add({RawRows<double>{400, 3, rows.data(), 3}.slice(first, count), &frame, first});
    return pass;
  };
  Statistics<double> merged = statistics_of(0, 150), later = statistics_of(150, 250), received;
  Archive writer;
  later.result(writer);
  Archive reader(writer.bytes());
  received.result(reader);
  merged.merge(received);
  CHECK(merged.norms.sample.rows().dense == statistics_of(0, 400).norms.sample.rows().dense);
  CHECK(merged.total == doctest::Approx(rows.squaredNorm()));
}

TEST_CASE("broken CSR arrays are refused before they are read") {
  const std::vector<double> values{1, 2, 3};
  const auto check = [&](std::vector<int> indices, std::vector<std::int64_t> indptr) {
    Matrix<double> x = csr_view(values.data(), indices.data(), indptr.data(), 2, 4, 3);
    CHECK_THROWS_AS(compute_statistics(x), std::invalid_argument);
  };
  check({0, 4, 1}, {0, 2, 3});
  check({0, -1, 1}, {0, 2, 3});
  check({0, 1, 2}, {0, 3, 2});
  check({0, 1, 2}, {0, 2, 900});
}

TEST_CASE("a sample that shrinks in a merge keeps its own rows") {
  const Dense<double> rows = normal(400, 3);
  Frame<double> frame;
  const auto statistics_of = [&](Index first, Index count, double fraction) {
    Statistics<double> pass = sample_request<double>(100, Random(5));
    frame.sample_fraction = fraction;
    pass.add({RawRows<double>{400, 3, rows.data(), 3}.slice(first, count), &frame, first});
    return pass;
  };
  Statistics<double> merged = statistics_of(0, 100, 0), later = statistics_of(100, 300, 1e-6);
  merged.merge(later);
  const RowSample<double>& sample = merged.norms.sample;
  REQUIRE(sample.size() < 100);
  const Dense<double> kept = sample.rows().dense;
  for (Index c = 0; c < sample.size(); ++c) CHECK(kept.row(c) == rows.row(sample.draws()[c].row));
}

TEST_CASE("eigenpairs of random, repeated, graded and glued spectra") {
  for (const Index size : {1, 2, 25, 70, 140}) {
    const Dense<double> g = normal(size / 2 + 1, size), singular = product(g.transpose(), g);
    const Vector<double> steps = Vector<double>::LinSpaced(size, 0, -25).array().exp();
    Dense<double> glued = Dense<double>::Zero(size, size);
    for (Index i = 0; i < size; ++i) {
      glued(i, i) = double(std::abs(i % 21 - 10));
      if (i > 0) glued(i, i - 1) = glued(i - 1, i) = i % 21 > 0 ? 1 : 1e-9;
    }
    for (const Dense<double>& a :
         {singular, glued, Dense<double>(Dense<double>::Identity(size, size)),
          Dense<double>(steps.asDiagonal() * singular * steps.asDiagonal())}) {
      const Index count = size - size / 3;
      const Spectrum found = eigenpairs(a, count);
      const Dense<double> scaled = found.vectors * found.values.head(count).asDiagonal();
      CHECK(gap(product(a, found.vectors), scaled) <= 1e-14 * found.values[0]);
      CHECK(gap(product(found.vectors.transpose(), found.vectors),
                Dense<double>::Identity(count, count)) < 3e-14);
      CHECK(found.values.sum() == doctest::Approx(a.trace()));
    }
  }
}
