// Fetches rows by index.
#pragma once

#include "rowspan/core/subsets.hpp"
#include "rowspan/matrix/matrix.hpp"
#include "rowspan/passes/samples/row_slots.hpp"

namespace rowspan::detail {

template <class S>
class Gather final : public Pass<S> {
 public:
  Indices wanted;

  RowSet<S> rows() const {
    Indices slots(wanted.size(), -1);
    for (Index slot = 0; slot < std::ssize(found_); ++slot) slots[found_[slot]] = slot;
    for (Index c = 0; c < std::ssize(slots); ++c) {
      require(slots[c] >= 0, "index ", wanted[c], " is out of range");
    }
    return slots_.collect(slots);
  }

  Vector<double> weights() const {
    Vector<double> result(std::ssize(wanted));
    for (std::size_t slot = 0; slot < found_.size(); ++slot) result[found_[slot]] = weights_[slot];
    return result;
  }

  void add(const Batch<S>& batch) override {
    Indices rows, slots;
    for (Index c = 0; c < std::ssize(wanted); ++c) {
      const Index i = wanted[c] - batch.first_row;
      if (i < 0 || i >= batch.rows()) continue;
      rows.push_back(i);
      slots.push_back(std::ssize(found_));
      found_.push_back(c);
      weights_.push_back(batch.weight(i));
    }
    slots_.reserve(batch, std::ssize(found_));
    slots_.fill(batch, rows, slots);
  }

  void merge(Pass<S>& later) override {
    auto& other = static_cast<Gather&>(later);
    slots_.reserve(other.slots_, std::ssize(found_) + std::ssize(other.found_));
    for (Index slot = 0; slot < std::ssize(other.found_); ++slot) {
      slots_.move_in(std::ssize(found_), other.slots_, slot);
      found_.push_back(other.found_[slot]);
      weights_.push_back(other.weights_[slot]);
    }
  }

  std::string_view name() const override { return "gather"; }
  void request(Archive& archive) override { archive(wanted); }
  void result(Archive& archive) override { archive(found_, weights_, slots_); }
  bool skims() const override { return true; }

 private:
  Indices found_;  // for each slot, its position in `wanted`
  std::vector<double> weights_;
  RowSlots<S> slots_;
};

template <class S>
RowSet<S> gather(const Matrix<S>& x, const Indices& rows) {
  Gather<S> pass;
  pass.wanted = rows;
  x.run(pass);
  return pass.rows();
}

// A dense copy of the rows, with the shift subtracted.
template <class S>
Dense<S> densified(const Block<S>& rows) {
  Dense<S> dense = allocate<S>(rows.rows, rows.cols);
  parallel_ranges(rows.rows, std::max<Index>(16, (1 << 16) / (rows.cols + 1)),
                  [&](Index begin, Index end) {
                    for (Index i = begin; i < end; ++i) rows.copy_row(i, row_of(dense, i));
                  });
  return dense;
}

// The nonzero entries of dense rows, as CSR.
template <class S>
RowSet<S> with_sparse_storage(const Block<S>& rows) {
  RowSet<S> set{.cols = rows.cols, .offsets = {0}};
  for (Index i = 0; i < rows.rows; ++i) {
    rows.for_entries(i, [&](Index j, S value) {
      if (value == 0) return;
      set.columns.push_back(Column(j));
      set.values.push_back(value);
    });
    set.offsets.push_back(std::ssize(set.values));
  }
  return set;
}

}  // namespace rowspan::detail
