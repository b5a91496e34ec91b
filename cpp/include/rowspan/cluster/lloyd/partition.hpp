// The state of a k-means fit: the clusters, and labelled rows with random access.
#pragma once

#include <span>

#include "rowspan/cluster/common/buckets.hpp"
#include "rowspan/cluster/common/refit.hpp"

namespace rowspan::detail {

template <class S>
struct LabelledRows {
  Batch<S> batch{};
  Indices labels{};
  std::vector<S> squared{};             // each row's squared distance, as last measured
  std::vector<double> probabilities{};  // inclusion probabilities, if the rows are a sample

  Buckets by_label(Index count) const { return {labels, count, batch.weights}; }
};

// All the rows as one batch; the back end must have whole(). The batch may point into `weights`.
template <class S>
Batch<S> whole_batch(const Matrix<S>& x, Vector<double>& weights) {
  const Weights& given = dynamic_cast<const LocalBackend<S>&>(*x.backend()).weights();
  Batch<S> batch{x.backend()->whole().value_or(RawRows<S>()), &x.frame(), 0,
                 given ? given->data() : nullptr};
  if (x.frame().preparation.spherical) batch.skip_zero_rows(weights);
  return batch;
}

// Writes row - center for each chosen row, `stride` values apart.
template <class S>
void read_offsets(const Batch<S>& rows, std::span<const Index> chosen, const S* center, S* out,
                  Index stride) {
  // The rows are scattered in memory, so prefetch about this many values ahead.
  constexpr Index kValuesAhead = 512, kMinAhead = 4, kMaxAhead = 24;
  thread_local PerThread<BlockReader<S>> reader;
  const Index cols = rows.cols();
  const auto ahead = std::size_t(std::clamp(kValuesAhead / cols, kMinAhead, kMaxAhead));
  const bool in_place = readable_in_place(rows.raw, *rows.frame);
  for (const Index row : chosen.first(std::min(ahead, chosen.size()))) rows.raw.prefetch(row);
  for (std::size_t c = 0; c < chosen.size(); ++c, out += stride) {
    if (c + ahead < chosen.size()) rows.raw.prefetch(chosen[c + ahead]);
    if (in_place) {
      subtract(out, rows.raw.values + chosen[c] * rows.raw.row_stride, center, cols);
      continue;
    }
    const Block<S> row = reader->read(rows.raw.slice(chosen[c], 1), *rows.frame, chosen[c]);
    if (row.sparse()) {
      copy_scaled(out, -1, center, cols);
      row.add_stored(0, 1, out);
    } else {
      subtract(out, row.values, center, cols);
    }
  }
}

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
};

}  // namespace rowspan::detail
