// The state of a k-means fit: the clusters, and labelled rows with random access.
#pragma once

#include <span>

#include "rowspan/cluster/common/buckets.hpp"
#include "rowspan/cluster/common/refit.hpp"

namespace rowspan::detail {

template <class S>
struct LabelledRows {
  RandomAccessRows<S> batch{};
  Indices labels{};
  std::vector<S> squared{};             // each row's squared distance, as last measured
  std::vector<double> probabilities{};  // inclusion probabilities, if the rows are a sample

  Buckets by_label(Index count) const { return {labels, count, batch.weights}; }
};

template <class S>
struct Clusters {
  Dense<S> centers;
  bool spherical = false;  // the centres are unit vectors

  // For each cluster, the total weight of its rows, and its mass: moving the centre by δ from its
  // optimum costs mass x ‖δ‖². The mass equals the weight, except on the sphere, where it is the
  // norm of the rows' weighted sum.
  std::vector<double> weights{}, masses{};

  Index count() const { return centers.rows(); }
  Index cols() const { return centers.cols(); }
  S* center(Index f) { return row_of(centers, f); }
  const S* center(Index f) const { return row_of(centers, f); }

  // On the sphere, the norm of the cluster's mean. Otherwise 1.
  double mean_length(Index f) const { return weights[f] > 0 ? masses[f] / weights[f] : 1; }

  double total_weight() const { return std::accumulate(weights.begin(), weights.end(), 0.0); }

  // The between-cluster sum of squares.
  double scatter() const {
    const double total = total_weight();
    const Index grain = round_up(kTaskValues / count() + 1, kPanel);
    Vector<double> parts = Vector<double>::Zero(ceil_div(cols(), grain));
    parallel_ranges(cols(), grain, [&](Index begin, Index end) {
      Vector<S> mean = Vector<S>::Zero(end - begin);
      for (Index f = 0; f < count(); ++f)
        add_scaled(mean.data(), S(weights[f] / total), center(f) + begin, mean.size());
      for (Index f = 0; f < count(); ++f)
        parts[begin / grain] +=
            weights[f] * squared_distance(center(f) + begin, mean.data(), mean.size());
    });
    return parts.sum();
  }

  void normalise(Index f) {
    if (spherical) Preparation<S>::make_unit(center(f), cols());
  }

  void resize(Index count) {
    centers.conservativeResize(count, cols());
    weights.resize(count);
    masses.resize(count);
  }

  // Sets the weights and masses from the sums of a step. Returns how much moving each centre to its
  // mean would reduce the cost.
  double update_weights(Refit<S>& sums) {
    resize(count());
    for (Index f = 0; f < count(); ++f) weights[f] = sums.weight(f);
    if (spherical) sums.onto_sphere(centers);
    for (Index f = 0; f < count(); ++f) masses[f] = sums.weight(f);
    return sums.gain_from_means();
  }

  // c += length(f) x (mean - c) for each centre c.
  template <class Length>
  void move(const Refit<S>& sums, Length length) {
    parallel_ranges(count(), kTaskValues / cols(), [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f) {
        sums.move_center(f, length(f), center(f));
        normalise(f);
      }
    });
  }

  // c += length x (c - from) for each centre c.
  void move_away(const Dense<S>& from, double length) {
    parallel_ranges(count(), kTaskValues / cols(), [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f) {
        centers.row(f) += S(length) * (centers.row(f) - from.row(f));
        normalise(f);
      }
    });
  }
};

// Labelled rows, and centres at or near their clusters' means.
template <class S>
struct Partition {
  Clusters<S> clusters{};
  LabelledRows<S> rows{};
  double cost = kInfinity;  // about the means, as the last step found it
};

}  // namespace rowspan::detail
