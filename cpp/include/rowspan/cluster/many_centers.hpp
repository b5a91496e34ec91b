// k-means for many clusters. A few centres grow by rounds of splitting (Linde, Buzo and Gray, "An
// Algorithm for Vector Quantizer Design"); steps among neighbours and swaps then settle them.
// A step takes n m d work for m neighbours, whatever the number of clusters.
// Memory: about 8 numbers a row, and three copies of the centres.
#pragma once

#include "rowspan/cluster/flats.hpp"
#include "rowspan/cluster/neighbour_step.hpp"
#include "rowspan/cluster/split_merge.hpp"

namespace rowspan::detail {

struct ManyPlan {
  Index clusters = 0;
  int max_steps = 0;
  double tolerance = 0;  // stop when a step gains less than this share of the cost

  // Under 2, so that each round chooses which clusters to split.
  double growth = 1.9;
  // Neighbours start few, and double while the farther half of them gains this many tolerances
  // for each of the fewest that they number.
  Index fewest_neighbours = 16, most_neighbours = 256;
  double widening = 2;
  // Steps from one round of swaps to the next: the rows need a few to find their places.
  int steps_between_swaps = 2;
  // Later steps mend much of a merge's loss, so a swap is worth making before it breaks even.
  double price = 0.7;
  // Centres overshoot their means, which saves steps, and rows look ahead to where they will go.
  double overshoot = 1.6, foresight = 1;
};

template <class S>
class ManyCenters {
 public:
  // `labels` gives each row's nearest centre in `start`. `on_step` is called before each step.
  ManyCenters(const Batch<S>& rows, const Dense<S>& start, const Indices& labels, bool spherical,
              const ManyPlan& plan, Random random, FunctionRef<> on_step)
      : rows_(rows),
        plan_(plan),
        random_(random),
        on_step_(on_step),
        width_(plan.fewest_neighbours),
        p_{allocate<S>(plan.clusters, rows.cols()), start.rows(), spherical} {
    p_.centers.topRows(start.rows()) = start;
    p_.masses.resize(plan.clusters);
    p_.members.resize(plan.clusters);
    p_.squared.resize(rows.rows());
    for (Index f = 0; f < p_.count; ++f) p_.settle(f);
    for (Index i = 0; i < rows.rows(); ++i)
      p_.labels.push_back(rows.weight(i) > 0 ? Label(labels[i]) : -1);
  }

  Clustering<S> run() {
    step(0, 1);
    grow();
    if (p_.count == plan_.clusters) {
      settle();
      land();
    }
    // With fewer distinct rows than clusters, the rest repeat the first.
    for (Index f = p_.count; f < plan_.clusters; ++f) p_.centers.row(f) = p_.centers.row(0);
    return {points_at(std::move(p_.centers)), cost_, {}, steps_};
  }

 private:
  void grow() {
    while (p_.count < plan_.clusters) {
      // Rounds of equal growth, so that the last is not a small one.
      const double left = double(plan_.clusters) / double(p_.count);
      const double growth = std::pow(left, 1 / std::ceil(std::log(left) / std::log(plan_.growth)));
      const Index before = p_.count;
      const auto wanted = Index(std::ceil(growth * double(before)));
      SplitMerge<S>(rows_, p_, random_.fork("grow", steps_)).grow(std::min(wanted, plan_.clusters));
      if (p_.count == before) return;
      find_neighbours();
      step(0, 1);
    }
  }

  void settle() {
    if (neighbours_.width() == 0) find_neighbours();
    bool swapped = false;
    for (const int first = steps_; steps_ - first + 1 < plan_.max_steps && cost_ > 0;) {
      const double before = cost_;
      const int count = std::min(plan_.steps_between_swaps, plan_.max_steps - 1 - (steps_ - first));
      for (int done = 0; done < count; ++done)
        step(plan_.foresight, done + 1 < count ? plan_.overshoot : 1);
      // Steps gain nothing where clusters lie far apart, however much a swap would.
      if (std::exchange(swapped, true) && before - cost_ <= count * plan_.tolerance * cost_) return;
      SplitMerge<S>(rows_, p_, random_.fork("swap", steps_)).trade(neighbours_, plan_.price);
      if (work_since_neighbours_ >= 2 * square(double(p_.count))) find_neighbours();
    }
  }

  // Plain steps, after which each centre is the mean of rows that are nearest to it.
  void land() {
    constexpr int kMostRefills = 4;
    step(0, 1);
    for (int round = 0;
         round < kMostRefills && std::count(p_.masses.begin(), p_.masses.end(), 0.0) > 0; ++round) {
      SplitMerge<S>(rows_, p_, random_.fork("refill", steps_)).trade(neighbours_, kInfinity);
      step(0, 1);
    }
  }

  void find_neighbours() {
    neighbours_ = Neighbours(view(p_.centers).row_range(0, p_.count),
                             std::min(2 * width_, plan_.most_neighbours), plan_.clusters);
    work_since_neighbours_ = 0;
  }

  void step(double foresight, double length) {
    on_step_();
    const StepOutcome outcome =
        NeighbourStep<S>(rows_, p_, neighbours_, {width_, foresight, length}).run();
    cost_ = outcome.cost;
    ++steps_;
    work_since_neighbours_ += double(rows_.rows()) * double(width_);
    const double dearness = double(width_) / double(plan_.fewest_neighbours);
    const bool pays = outcome.outer_gain > dearness * plan_.widening * plan_.tolerance * cost_;
    if (pays && 2 * width_ <= std::min(plan_.most_neighbours, neighbours_.width())) width_ *= 2;
  }

  const Batch<S>& rows_;
  ManyPlan plan_;
  Random random_;
  FunctionRef<> on_step_;
  Index width_;
  Partition<S> p_;
  Neighbours neighbours_;
  double cost_ = 0, work_since_neighbours_ = 0;
  int steps_ = 0;
};

}  // namespace rowspan::detail
