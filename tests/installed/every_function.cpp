// Calls all that the compiled library must hold, on rows whose answers are known.
#include <iostream>
#include <rowspan/rowspan.hpp>
#include <source_location>

namespace {

using namespace rowspan;

void check(bool holds, std::source_location where = std::source_location::current()) {
  if (!holds) throw std::runtime_error("line " + std::to_string(where.line()) + " does not hold");
}

template <class S>
void call_everything() {
  // Ten copies each of 3 e₁, 2 e₂ and e₃, whose squares add up to 140.
  Dense<S> rows = Dense<S>::Zero(30, 4);
  for (Index i = 0; i < 30; ++i) rows(i, i % 3) = S(3 - i % 3);
  const Matrix<S> x = as_matrix(rows);
  const auto close = [](double found, double expected) {
    return std::abs(found - expected) < 0.01;
  };

  const LowRank<S> fit = svd(x, {.rank = 2});
  check(close(fit.error, 10) && close(transform(x, fit).squaredNorm(), 130));
  check(close(svds(x, {.rank = 1}).singular_values[0], std::sqrt(90)));

  check(close(select_rows(x, {.size = 2}).error, 10));
  check(close(select_columns(x, {.size = 2}).error, 10));
  check(close(spanning_rows(x, {.rank = 3, .eps = 0.5}).error, 0));
  check(close(cur(x, {.n_rows = 2, .n_columns = 2}).error, 10));

  const Selection<S> all = select_rows(x, {.size = 3, .method = SelectMethod::kPivoted});
  check(close(coefficients(x, all).sum(), 30));
  check(close(farthest_rows(x, {.size = 3}).radii[1], std::sqrt(5)));
  check(close(transform(x, nystroem(x, {.size = 3})).squaredNorm(), 30));

  check(close(outliers(x, fit).orthogonal_distances[2], 1) && impute(x, fit).values.empty());
  check(choose_rank(x, {1, 2}).errors.size() == 2);
  check(medoids(x, kmeans(x, {.n_clusters = 3})).size() == 3);

  check(project(x, {.size = 2}).cols() == 2);
  const Sketch<S> whole = sketch(x, {.rank = 1, .size = 3});
  check(close(transform(x, whole.map).squaredNorm(), 140) && close(distortion(x, whole), 0));
  check(close(sketch(x, fit, {.rank = 1, .size = 2}).offset, 10));
  check(sketch_size(SketchMethod::kSvd, 1, 0.5, 30, 4) == 2);

  const Flats<S> centres = kmeans(x, {.n_clusters = 3});
  check(close(centres.cost, 0) && predict(x, centres).labels == centres.labels);
  check(close(distances(x, centres).row(0).maxCoeff(), std::sqrt(13)));
  check(nearest(x, centres, 2).labels(0, 0) == centres.labels[0]);
  check(close(projective_clustering(x, {.n_clusters = 3, .dim = 1}).cost, 0));
  check(close(fit_subspace(x, {.rank = 2, .p = 2}).cost, 10));
  check(projective_ptas(x, {.n_clusters = 3, .dim = 1, .eps = 0.5}).certified);

  const Coreset<S> summary = coreset(x, {.n_clusters = 3});
  check(close(cost(merge(summary, summary, {.n_clusters = 3}), centres), 0));

  // A copy of a stream goes its own way.
  StreamingSVD<S> stream({.rank = 2, .n_features = 4});
  stream.update(rows.template cast<float>());
  StreamingSVD<S> twice = stream;
  twice.update(rows.template cast<double>());
  check(close(stream.result().error, 10) && close(twice.result().error, 20));
  stream = twice;
  twice.merge(stream);
  check(stream.weight() == 60 && twice.weight() == 120);

  StreamingKMeans<S> clusters({.n_clusters = 3});
  clusters.update(rows.template cast<float>());
  clusters.update(rows.template cast<double>());
  check(close(clusters.result().sizes.minCoeff(), 20));
}

}  // namespace

int main() try {
  call_everything<float>();
  call_everything<double>();
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
