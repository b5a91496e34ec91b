// The SVD and k-means of rows that arrive in blocks, and are seen once.
#pragma once

#include <span>

#include "rowspan/api/kmeans.hpp"
#include "rowspan/api/svd.hpp"
#include "rowspan/core/indirect.hpp"
#include "rowspan/matrix/views.hpp"

namespace rowspan {

namespace detail {
template <class S>
class SvdStream;
template <class S>
class KMeansStream;
}  // namespace detail

enum class StreamingMethod : std::uint8_t {
  kFrequentDirections,  // a guaranteed error, but singular values that are too low
  kTurnstile,           // a random linear sketch, which also takes updates to single entries
  kIncremental,         // a repeatedly truncated SVD: better values, but no guarantee
};

struct StreamingOptions {
  Index rank = 0;        // the number of components
  Index n_features = 0;  // the number of columns
  double eps = 0.1;      // sets the size of the sketch; smaller is more accurate
  StreamingMethod method = StreamingMethod::kFrequentDirections;
  bool center = false;             // subtract the column means, for PCA; not for kTurnstile
  std::uint64_t random_state = 0;  // the seed, for kTurnstile
};

// A truncated SVD in one pass, in memory that does not grow with the rows. The state is in double
// whatever the blocks are; S is the type of the result.
template <class S = double>
class StreamingSVD {
 public:
  explicit StreamingSVD(const StreamingOptions& options);

  // Adds the weighted rows of a block in memory. A bad block, or a cancellation, leaves the sketch
  // as it was.
  template <class T>
  void update(const Matrix<T>& block);

  template <class Derived>
  void update(const Eigen::EigenBase<Derived>& block) {
    update(as_matrix(block.derived()));
  }

  // For kTurnstile: adds values[e] to the entry at rows[e], cols[e].
  void update_entries(std::span<const Index> rows, std::span<const Index> cols,
                      std::span<const double> values);

  // Adds the rows of a sketch with the same rank, n_features, eps, method and center.
  void merge(const StreamingSVD& other);

  // Adds the rows that an earlier result approximates. Its error is added to the sketch's.
  void merge(const LowRank<double>& earlier);

  // The sketch's sum of squares about the mean, along each of these unit rows. An uncentred result
  // that was merged counts as having the mean zero. Not for kTurnstile.
  Vector<double> scatters(const Dense<double>& directions) const;

  // The SVD of the rows so far. More may be added afterwards.
  LowRank<S> result() const;
  LowRank<S> result(Index rank) const;  // up to the options' rank

  double weight() const;  // the number of rows so far, or their total weight

  // Internal: saves or restores the state.
  void fields(detail::Archive& archive);

 private:
  detail::Indirect<detail::SvdStream<S>> state_;
};

// k-means in one pass, on a weighted summary of the rows. The options scale, missing and max_size
// are refused. S is the type of the summary of the rows, and of the result.
template <class S = double>
class StreamingKMeans {
 public:
  explicit StreamingKMeans(KMeansOptions options);

  // Adds rows, with their weights, in one pass. If it throws, the stream is unchanged.
  template <class T>
  void update(const Matrix<T>& rows);

  template <class Derived>
  void update(const Eigen::EigenBase<Derived>& rows) {
    update(as_matrix(rows.derived()));
  }

  // The centres for the rows so far, without labels. The cost and the sizes are the summary's
  // estimates for all the rows. Each result starts from the one before, and a cluster keeps its
  // number unless it is replaced.
  Flats<S> result() const;

  // Makes the next result start from these centres, n_clusters x d, and keep their numbers.
  void resume_from(Dense<S> centers);

  // Internal: saves or restores the state.
  void fields(detail::Archive& archive);

 private:
  detail::Indirect<detail::KMeansStream<S>> state_;
};

}  // namespace rowspan
