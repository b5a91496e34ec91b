// k-means.
#pragma once

#include <optional>

#include "rowspan/api/flats.hpp"
#include "rowspan/api/sketch.hpp"

namespace rowspan {

struct KMeansOptions {
  Index n_clusters = 0;                  // at most the number of rows
  bool sketches = true;                  // false: never reduce the dimension first
  std::optional<SketchMethod> sketch{};  // default: an SVD sketch, if it saves time
  std::optional<Index> sketch_size{};    // its number of columns; chosen by default
  int n_init = 1;                        // runs from different seeds; the lowest cost wins
  int max_iter = 300;                    // the most steps in each stage of a run
  std::optional<double> tol{};     // stop when a step lowers the cost by less than this fraction
  Dense<double> init{};            // starting centres, n_clusters x d; if given, there is one run
  std::uint64_t random_state = 0;  // the seed
  bool scale = false;              // divide each column by its standard deviation
  Missing missing = Missing::kError;   // what NaN means
  Metric metric = Metric::kEuclidean;  // kCosine gives spherical k-means
  std::optional<Index> max_size{};     // the most rows in a cluster, whatever their weights
  std::optional<Index> min_size{};     // the fewest, likewise
};

// Centres that locally minimise the weighted sum of each row's squared distance to its nearest
// centre (1 - cosine for kCosine). They are returned as flats of dimension 0.
template <class S>
Flats<S> kmeans(const Matrix<S>& matrix, const KMeansOptions& options);

}  // namespace rowspan
