// Assigns each row to its nearest flat. k-means, robust subspaces, projective clustering and
// coresets all use this pass. Sparse rows must not be centred.
#pragma once

#include "rowspan/passes/assign/extreme_rows.hpp"
#include "rowspan/passes/assign/flat_moments.hpp"
#include "rowspan/passes/assign/nearest_search.hpp"
#include "rowspan/passes/products/map_rows.hpp"
#include "rowspan/passes/samples/distance_accumulator.hpp"

namespace rowspan::detail {

// The weight distance^(p - 2) of iteratively reweighted least squares (IRLS). Squared distances are
// divided by `typical`, and the ratio is clamped below at `smoothing`.
struct Reweighting {
  double typical = 1, smoothing = 0;

  double operator()(double squared, double p) const {
    constexpr double kMaxWeight = 1e12;
    if (p == 2) return 1;
    const double ratio = std::max(squared / typical, smoothing);
    return p == 1 ? 1 / std::sqrt(ratio) : std::min(std::pow(ratio, p / 2 - 1), kMaxWeight);
  }
};

// What a row costs: its distance^p to the nearest flat. A row beyond `max_distance` is clutter. It
// costs that distance, has the label -1, and moves no flat.
struct Loss {
  double p = 2, max_distance = kInfinity;

  // NOLINTNEXTLINE(google-explicit-constructor): most callers have only an exponent
  Loss(double exponent = 2, double limit = kInfinity) : p(exponent), max_distance(limit) {}
  bool has_clutter() const { return max_distance < kInfinity; }
  double of(double squared) const {
    return power_of_distance(std::min(squared, square(max_distance)), p);
  }
};

template <class S>
class Assign final : public Pass<S> {
 public:
  // Request.
  FlatSet<S> flats;
  double p = 2, max_distance = kInfinity;  // see Loss
  Projection<S> map;  // if its size is not 0, rows are projected by it before the search
  bool computes_moments = false;    // compute `moments`
  bool computes_utilities = false;  // compute `utilities`, from the second-nearest flats
  bool checks_range = false;        // the rows' squares may overflow; not with `moments`
  Index label_sample_stride = 0;    // if not 0, record `sampled_labels`
  Reweighting reweighting;
  RowSample<S> sample;       // drawn by weight * (distance^p + the flat's floor + the leverage)
  Vector<double> floors;     // a constant for each flat; or empty
  Vector<double> leverages;  // a factor for the squared coordinate along each direction; or empty
  double norm_leverage = 0;  // with `leverages`, a factor for the row's squared norm

  // For rows in this process only.
  Indices* labels = nullptr;                       // output; existing labels serve as guesses
  std::vector<S>* squared = nullptr;               // output: each row's squared distance
  std::optional<SearchRoute<S>>* route = nullptr;  // cached across passes; the first sets it
  bool keeps_labels = false;  // `labels` and `squared` are given, and there is no search

  // Result.
  double cost = 0;
  Vector<double> sizes;      // the total weight of each flat's rows
  Vector<double> utilities;  // how much the cost would rise without each flat
  Indices sampled_labels;    // the labels of rows 0, label_sample_stride and so on
  FlatMoments<S> moments;

  void add(const Batch<S>& batch) override;

  void merge(Pass<S>& later) override {
    auto& other = static_cast<Assign&>(later);
    cost += other.cost;
    add_into(sizes, other.sizes);
    add_into(utilities, other.utilities);
    sampled_labels.insert(sampled_labels.end(), other.sampled_labels.begin(),
                          other.sampled_labels.end());
    moments.merge(other.moments);
    sample.merge(other.sample);
  }

  bool expensive() const override {
    return flats.count() > FlatTable<S>::kManyPoints && flats.centers.size() >= 1 << 18;
  }
  bool sample_too_small() const override { return sample.sample_too_small(); }
  std::string_view name() const override { return "assign"; }
  void request(Archive& archive) override {
    archive(flats, p, max_distance, map, computes_moments, computes_utilities, checks_range,
            label_sample_stride, reweighting, floors, leverages, norm_leverage);
    sample.request(archive);
  }
  void result(Archive& archive) override {
    archive(cost, sizes, utilities, sampled_labels, moments, sample);
  }

 private:
  // Arrays with one value for each row of a batch.
  struct Rows {
    Index* labels;
    double* terms;         // the squared distance, later replaced by distance^p
    double* weights;       // the weight in the moments
    double* second_terms;  // distance^p to the second-nearest flat
    double* leverages;
  };

  void prepare_search(const Batch<S>& batch, bool has_guesses);
  void find_nearest(const Block<S>& x, const Index* guesses, const Rows& rows, Index first) const;
  void accumulate_totals(const Batch<S>& batch, const Rows& rows);

  // Turns each squared distance into distance^p, and corrects those of the extreme rows.
  void checked_powers(const ExtremeRows<S>& extreme, const Block<S>& x, Index* nearest,
                      double* terms) const {
    for (Index i = 0; i < x.rows; ++i) {
      const auto least = S(terms[i]);
      terms[i] = extreme.includes(x, i, &least, 1)
                     ? std::pow(extreme.distances(x, i).minCoeff(nearest + i), p)
                     : power_of_distance(least, p);
    }
  }

  void set_clutter_aside(const Rows& rows, Index begin, Index end) const {
    const double most = std::pow(max_distance, p);
    for (Index i = begin; i < end; ++i) {
      const bool is_clutter = rows.terms[i] > most;
      rows.labels[i] = is_clutter ? -1 : rows.labels[i];
      rows.weights[i] = is_clutter ? 0 : rows.weights[i];
      rows.terms[i] = std::min(rows.terms[i], most);
      if (computes_utilities) rows.second_terms[i] = std::min(rows.second_terms[i], most);
    }
  }

  double leverage_of(const Block<S>& x, Index i, Index f) const {
    double sum = norm_leverage * x.squared_norm_of(i);
    for (Index t = 0; t < flats.dim; ++t) {
      const S* direction = flats.direction(f, t);
      sum += leverages[f * flats.dim + t] *
             square(x.dot_with(i, direction) - dot(row_of(flats.centers, f), direction, x.cols));
    }
    return sum;
  }

  // The search refers to `flats`, so a copied or moved pass must build a new one.
  struct Search {
    std::shared_ptr<const NearestSearch<S>> nearest;
    Index rows = 0, planned_rows = 0;

    Search() = default;
    Search(const Search& /*other*/) {}
    Search& operator=(const Search&) = delete;
    ~Search() = default;
  };

  LazyProjector<S> projector_;
  Search search_;
};

// A stream's length is unknown, so the route is chosen again whenever it grows by a factor kGrowth.
template <class S>
void Assign<S>::prepare_search(const Batch<S>& batch, bool has_guesses) {
  constexpr Index kGrowth = 16;
  const bool dense = !batch.raw.sparse() || map.size > 0;
  const bool can_use_bounds = !batch.raw.sparse() && map.size == 0;
  search_.rows += batch.rows();
  const bool outgrown = can_use_bounds && !route && search_.rows > kGrowth * search_.planned_rows;
  if (search_.nearest && !outgrown) return;
  search_.planned_rows = search_.rows;
  std::optional<SearchRoute<S>> uncached;
  std::optional<SearchRoute<S>>& chosen = route ? *route : uncached;
  if (!chosen) {
    const SearchRequest request{search_.rows, computes_utilities ? 2 : 1, has_guesses || route};
    chosen = can_use_bounds ? route_for(batch, flats, request) : SearchRoute<S>();
  }
  search_.nearest = std::make_shared<NearestSearch<S>>(flats, dense, *chosen);
}

template <class S>
void Assign<S>::find_nearest(const Block<S>& x, const Index* guesses, const Rows& rows,
                             Index first) const {
  thread_local PerThread<Scratch<Index>> label_scratch;
  thread_local PerThread<Scratch<S>> scratch;
  const Index count = computes_utilities ? 2 : 1;
  Index* nearest = label_scratch->get(count * x.rows);
  S* distances = scratch->get(count * x.rows);
  search_.nearest->find(x, count, guesses ? guesses + first : nullptr, nearest, distances);
  for (Index i = 0; i < x.rows; ++i) {
    rows.labels[first + i] = nearest[count * i];
    rows.terms[first + i] = distances[count * i];
    if (computes_utilities)
      rows.second_terms[first + i] = power_of_distance(distances[count * i + 1], p);
  }
}

template <class S>
void Assign<S>::add(const Batch<S>& batch) {
  if (batch.rows() == 0) return;
  const bool has_guesses = labels && std::ssize(*labels) >= batch.first_row + batch.rows();
  const Index* guesses = has_guesses ? labels->data() + batch.first_row : nullptr;
  if (!keeps_labels) prepare_search(batch, has_guesses);
  if (squared)
    squared->resize(std::max<Index>(std::ssize(*squared), batch.first_row + batch.rows()));
  const Projector<S>* projector = map.size > 0 ? &projector_.get(map, batch) : nullptr;
  if (computes_moments) moments.prepare(flats, batch.cols(), !projector);
  thread_local PerThread<Scratch<Index>> label_scratch;
  thread_local PerThread<Scratch<double>> value_scratch;
  double* values = value_scratch->get(4 * batch.rows());
  const Rows rows{label_scratch->get(batch.rows()), values, values + batch.rows(),
                  values + 2 * batch.rows(), values + 3 * batch.rows()};

  const bool sums_in_scan = computes_moments && moments.fits_per_thread(batch);

  std::optional<ExtremeRows<S>> extreme;
  if (checks_range) extreme.emplace(flats);

  const auto kernel = [&](const Block<S>& block, Index first, int slot) {
    if (keeps_labels) {
      std::copy_n(guesses + first, block.rows, rows.labels + first);
      std::copy_n(squared->data() + batch.first_row + first, block.rows, rows.terms + first);
    } else if (projector) {
      thread_local PerThread<Scratch<S>> scratch;
      S* y = scratch->get(block.rows * map.size);
      projector->apply(block, y);
      find_nearest({.rows = block.rows, .cols = map.size, .values = y, .stride = map.size}, guesses,
                   rows, first);
    } else {
      find_nearest(block, guesses, rows, first);
    }
    if (squared)
      copy_scaled(squared->data() + batch.first_row + first, 1, rows.terms + first, block.rows);
    if (extreme) {
      checked_powers(*extreme, block, rows.labels + first, rows.terms + first);
    } else if (p == 2 && !batch.weights) {
      std::fill_n(rows.weights + first, block.rows, 1);
    } else {
      for (Index i = first; i < first + block.rows; ++i) {
        const double w = batch.weight(i);
        rows.weights[i] = w > 0 ? w * reweighting(rows.terms[i], p) : 0;
        rows.terms[i] = power_of_distance(rows.terms[i], p);
      }
    }
    for (Index i = first; leverages.size() > 0 && i < first + block.rows; ++i)
      rows.leverages[i] = leverage_of(block, i - first, rows.labels[i]);
    if (max_distance < kInfinity) set_clutter_aside(rows, first, first + block.rows);
    if (sums_in_scan) moments.add_dense(block, rows.labels + first, rows.weights + first, slot);
  };
  const auto flush = [&](int slot) { moments.flush(slot); };
  const Index width = flats.count() * (flats.dim + 1) + 16;
  if (sums_in_scan) {
    batch.scan(width, kernel, flush);
  } else {
    batch.scan(width, kernel);
    if (computes_moments) moments.add_partitioned_by_flat(batch, rows.labels, rows.weights);
  }
  accumulate_totals(batch, rows);
}

template <class S>
void Assign<S>::accumulate_totals(const Batch<S>& batch, const Rows& rows) {
  if (sizes.size() == 0) {
    sizes.setZero(flats.count());
    utilities.setZero(flats.count());
  }
  std::vector<double> scores(sample.capacity() > 0 ? batch.rows() : 0);
  const Index count = flats.count(), grain = std::max(kTaskValues / 8, 4 * count);
  // For each task: the sizes, the utilities and the cost.
  Dense<double> sums = Dense<double>::Zero(ceil_div(batch.rows(), grain), 2 * count + 1);
  parallel_ranges(batch.rows(), grain, [&](Index begin, Index end) {
    double *task_sums = row_of(sums, begin / grain), sum = 0;
    for (Index i = begin; i < end; ++i) {
      const double w = batch.weight(i);
      // In spherical k-means a zero row has no direction, so it gets label 0.
      if (w == 0 && !keeps_labels && batch.frame->preparation.spherical && batch.raw.is_zero_row(i))
        rows.labels[i] = 0;
      if (w == 0) continue;
      const Index f = rows.labels[i];
      sum += w * rows.terms[i];
      if (f < 0) {
        if (!scores.empty()) scores[i] = w * rows.terms[i];
        continue;
      }
      task_sums[f] += w;
      if (computes_utilities) task_sums[count + f] += w * (rows.second_terms[i] - rows.terms[i]);
      if (!scores.empty())
        scores[i] = w * (rows.terms[i] + (floors.size() > 0 ? floors[f] : 0) +
                         (leverages.size() > 0 ? rows.leverages[i] : 0));
    }
    task_sums[2 * count] = sum;
  });
  for (Index task = 0; task < sums.rows(); ++task) {
    add_scaled(sizes.data(), 1, row_of(sums, task), count);
    add_scaled(utilities.data(), 1, row_of(sums, task) + count, count);
    cost += sums(task, 2 * count);
  }
  sample.add(batch, scores);
  if (label_sample_stride > 0) {
    for (Index i = round_up(batch.first_row, label_sample_stride) - batch.first_row;
         i < batch.rows(); i += label_sample_stride)
      sampled_labels.push_back(rows.labels[i]);
  }
  if (!labels) return;
  labels->resize(std::max(std::ssize(*labels), batch.first_row + batch.rows()));
  std::copy_n(rows.labels, batch.rows(), labels->begin() + batch.first_row);
}

template <class S>
Assign<S> assignment_to(FlatSet<S> flats, Loss loss) {
  Assign<S> pass;
  pass.flats = std::move(flats);
  pass.p = loss.p;
  pass.max_distance = loss.max_distance;
  return pass;
}

}  // namespace rowspan::detail
