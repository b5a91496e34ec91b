// Fits the codebooks of a product quantiser: one k-means for each group of columns, each on a
// thread of its own, and all on one sample of the rows. Passes: two; or four, if the sample turns
// out to have missed some costly rows.
#pragma once

#include "rowspan/api/codebooks.hpp"
#include "rowspan/api/kmeans.hpp"
#include "rowspan/cluster/common/underflow.hpp"
#include "rowspan/passes/assign/quantise.hpp"

namespace rowspan {
namespace detail {

inline constexpr Index kMaxCodebookClusters = 1 << 16;

inline void require_equal_groups(Index cols, Index groups) {
  require_at_least("n_codebooks", groups, 1);
  require(cols > 0, "X has no columns");
  if (cols % groups == 0) return;
  require(groups < cols, "n_codebooks=", groups, " is above the number of columns, ", cols);
  Index below = groups, above = groups;
  while (cols % below != 0) --below;
  while (cols % above != 0) ++above;
  require(false, "n_codebooks=", groups, " does not divide the ", cols,
          " columns of X; the nearest numbers that do are ", below, " and ", above);
}

template <class S>
Dense<S> group_of_columns(const Block<S>& rows, Index first, Index width) {
  if (!rows.sparse())
    return copy_of(Strided<S>{rows.values + first, rows.rows, width, rows.stride, 1});
  Dense<S> part = zeros<S>(rows.rows, width);
  for (Index i = 0; i < rows.rows; ++i) {
    rows.for_entries(i, [&](Index j, S value) {
      if (j >= first && j < first + width) part(i, j - first) = value;
    });
  }
  return part;
}

// The result's cost is the sample's estimate. The centres of an `earlier` fit, if any, count as one
// more row each, of `row_weight`. So the rare rows that they stand for need not be drawn again.
template <class S>
Codebooks<S> fit_codebooks(const Block<S>& rows, Vector<double> weights, const Dense<S>& earlier,
                           double row_weight, const CodebookOptions& options, Random random) {
  // By default, a fit ends about where 25 plain steps would. With more centres, the neighbour steps
  // between the exact ones have done more by then.
  constexpr double kLeastTolerance = 4e-4, kMostTolerance = 2e-3, kClustersForMost = 256;
  const double tolerance =
      std::clamp(kMostTolerance * double(options.n_clusters) / kClustersForMost, kLeastTolerance,
                 kMostTolerance);
  const Index groups = options.n_codebooks, count = options.n_clusters, width = rows.cols / groups;
  const Index added = earlier.rows() / groups;
  weights.conservativeResize(rows.rows + added);
  weights.tail(added).setConstant(row_weight);
  std::vector<Flats<S>> fits(groups);
  parallel_for(groups, [&](Index g, int) {
    Dense<S> points = group_of_columns(rows, g * width, width);
    points.conservativeResize(rows.rows + added, width);
    if (added > 0) points.bottomRows(added) = earlier.middleRows(g * added, added);
    Matrix<S> part = local_matrix(std::move(points));
    if (!(weights.array() == weights[0]).all()) part = part.weighted(weights);
    fits[g] = kmeans(part, {.n_clusters = std::min(count, rows.rows),
                            .max_iter = options.max_iter,
                            .tol = options.tol.value_or(tolerance),
                            .random_state = random.fork("codebook", g).key()});
    if (!part.has_weights()) fits[g].cost *= weights[0];
    fits[g].labels = Indices();
  });
  Codebooks<S> books{Dense<S>(groups * count, width), groups};
  for (Index g = 0; g < groups; ++g) {
    // If too few rows have a weight, their centres are repeated.
    for (Index f = 0; f < count; ++f)
      books.centers.row(g * count + f) = fits[g].centers.row(f % fits[g].centers.rows());
    books.cost += fits[g].cost;
    books.converged &= fits[g].converged;
  }
  return books;
}

template <class S>
Quantise<S> quantising_by(const Codebooks<S>& books) {
  Quantise<S> pass;
  pass.centers = books.centers;
  pass.groups = books.n_codebooks;
  return pass;
}

}  // namespace detail

template <class S>
Codebooks<S> codebooks(const Matrix<S>& matrix, const CodebookOptions& options) {
  using namespace detail;
  // Beyond this many rows for each centre, the error on the other rows falls by under 1%.
  constexpr Index kRowsPerCluster = 256, kMinRows = 6144;
  // If all the rows cost this much more than the sample foretold, it has missed some rare ones.
  constexpr double kMaxSurprise = 1.05;
  require_equal_groups(matrix.cols(), options.n_codebooks);
  require_at_least("n_clusters", options.n_clusters, 1);
  require(options.n_clusters <= kMaxCodebookClusters, "n_clusters must be at most ",
          kMaxCodebookClusters, ", got ", options.n_clusters);
  require_memory_for_flats(matrix, options.n_clusters, 0);
  Matrix<S> x = matrix.recounted();
  const Random random = Random(options.random_state).fork("codebooks");
  Index size = std::max(kRowsPerCluster * options.n_clusters, kMinRows);
  if (2 * x.rows() <= 3 * size) size = std::max(size, x.rows());  // rather than leave out a few
  Statistics<S> statistics = statistics_for_clustering(x, options.n_clusters, false, size, random);
  const double scale = x.frame().scale;
  require_most_rows_seen(matrix.silent(), scale);

  const auto fit = [&](RowSample<S> sample, const Dense<S>& earlier) {
    sample.sort_by_row();
    const std::optional<Block<S>> in_place = sample.rows_in_place();
    const RowSet<S> copy = in_place ? RowSet<S>() : sample.rows();
    return fit_codebooks(in_place.value_or(copy.block()), sample.weights(), earlier,
                         statistics.weight / double(statistics.weighted_rows), options, random);
  };
  const auto measured = [&](const Codebooks<S>& books) {
    Quantise<S> pass = quantising_by(books);
    x.run(pass);
    return pass.cost;
  };
  const bool complete = statistics.norms.sample.complete();
  Codebooks<S> books = fit(std::move(statistics.norms.sample), {});
  const double foretold = std::exchange(books.cost, complete ? books.cost : measured(books));
  if (books.cost > kMaxSurprise * foretold) {
    Quantise<S> by_error = quantising_by(books);
    by_error.sample = {size, random.fork("by error")};
    by_error.floor = books.cost / statistics.weight;
    x.run(by_error);
    Codebooks<S> second = fit(std::move(by_error.sample), books.centers);
    second.cost = measured(second);
    if (second.cost < books.cost) books = std::move(second);
  }
  books.centers /= S(scale);
  books.cost = books.cost / scale / scale;
  books.passes = x.passes();
  return books;
}

template <class Code, class S>
Dense<Code> encode(const Matrix<S>& matrix, const Codebooks<S>& books) {
  using namespace detail;
  const Index groups = books.n_codebooks, count = books.n_clusters();
  require(groups > 0 && books.centers.size() > 0 && count * groups == books.centers.rows(),
          "each codebook needs equally many centres, and at least one");
  require(books.centers.allFinite(), "centers must be finite");
  require(count - 1 <= std::numeric_limits<Code>::max(), count,
          " clusters need a wider type of code");
  require(matrix.local(), "encode needs the rows in this process");
  require(matrix.cols() == groups * books.width(), "X has ", matrix.cols(), " columns, but ",
          groups * books.width(), " were expected");
  std::vector<std::uint16_t> codes;
  codes.reserve(std::max<Index>(matrix.rows(), 0) * groups);
  Quantise<S> pass = quantising_by(books);
  pass.codes = &codes;
  matrix.recounted().run(pass);
  require(!codes.empty(), "X has no rows");
  return Eigen::Map<Dense<std::uint16_t>>(codes.data(), std::ssize(codes) / groups, groups)
      .cast<Code>();
}

}  // namespace rowspan
