// The schedule of a local search whose cycles add some flats, and then drop as many: Fritzke,
// "Breathing K-Means". k-means and projective clustering each have their own way to add and drop.
#pragma once

#include <algorithm>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

class Breathing {
 public:
  // The search ends after `max_cycles`, or once `patience` in a row have failed.
  Breathing(Index breadth, int patience, int max_cycles)
      : breadth_(breadth), patience_(patience), cycles_left_(max_cycles) {}

  // How many centres the first cycle adds to `count`.
  static Index first_breadth(Index count) { return std::max<Index>(count / 8, 1); }

  bool continues() const { return cycles_left_ > 0 && failures_ < patience_; }
  Index breadth() const { return breadth_; }
  int failures() const { return failures_; }

  // After every second failure the added flats must stay, so that the cycle is not simply undone.
  bool keeps_newest() const { return failures_ % 2 == 1; }

  void record(bool gained) {
    --cycles_left_;
    failures_ = gained ? 0 : failures_ + 1;
    if (!gained) breadth_ = std::max<Index>(breadth_ / 2, 1);
  }

 private:
  Index breadth_;
  int patience_, cycles_left_, failures_ = 0;
};

}  // namespace rowspan::detail
