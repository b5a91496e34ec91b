// Items grouped by their labels.
#pragma once

#include <span>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

// Row numbers grouped by label, by a stable counting sort.
class Buckets {
 public:
  // Rows with a negative label, or a weight of zero, are left out.
  Buckets(const Indices& labels, Index count, const double* weights = nullptr)
      : starts_(count + 2) {
    const auto counts = [&](Index i) { return labels[i] >= 0 && (!weights || weights[i] > 0); };
    for (Index i = 0; i < std::ssize(labels); ++i) {
      if (counts(i)) ++starts_[labels[i] + 2];
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    rows_.resize(starts_.back());
    for (Index i = 0; i < std::ssize(labels); ++i) {
      if (counts(i)) rows_[starts_[labels[i] + 1]++] = i;
    }
  }
  std::span<const Index> operator[](Index label) const {
    return {rows_.data() + starts_[label], rows_.data() + starts_[label + 1]};
  }

 private:
  Indices starts_, rows_;
};

}  // namespace rowspan::detail
