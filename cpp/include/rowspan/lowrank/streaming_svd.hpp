// Defines StreamingSVD, of api/streams.hpp.
#pragma once

#include "rowspan/lowrank/streaming/svd_stream.hpp"
#include "rowspan/lowrank/svd.hpp"

namespace rowspan {

template <class S>
StreamingSVD<S>::StreamingSVD(const StreamingOptions& options)
    : state_(detail::SvdStream<S>(options)) {}

template <class S>
template <class T>
void StreamingSVD<S>::update(const Matrix<T>& block) {
  state_->update(block);
}

template <class S>
void StreamingSVD<S>::update_entries(std::span<const Index> rows, std::span<const Index> cols,
                                     std::span<const double> values) {
  state_->update_entries(rows, cols, values);
}

template <class S>
void StreamingSVD<S>::merge(const StreamingSVD& other) {
  state_->merge(*other.state_);
}

template <class S>
void StreamingSVD<S>::merge(const LowRank<double>& earlier) {
  state_->merge(earlier);
}

template <class S>
LowRank<S> StreamingSVD<S>::result() const {
  return result(state_->rank());
}

template <class S>
LowRank<S> StreamingSVD<S>::result(Index rank) const {
  return state_->result(rank);
}

template <class S>
Vector<double> StreamingSVD<S>::scatters(const Dense<double>& directions) const {
  return state_->scatters(directions);
}

template <class S>
double StreamingSVD<S>::weight() const {
  return state_->weight();
}

template <class S>
void StreamingSVD<S>::fields(detail::Archive& archive) {
  state_->fields(archive);
}

}  // namespace rowspan
