// Defines StreamingKMeans, of api/streams.hpp.
#pragma once

#include "rowspan/cluster/kmeans.hpp"
#include "rowspan/cluster/stream/stream.hpp"

namespace rowspan {

template <class S>
StreamingKMeans<S>::StreamingKMeans(KMeansOptions options)
    : state_(detail::KMeansStream<S>(std::move(options))) {}

template <class S>
template <class T>
void StreamingKMeans<S>::update(const Matrix<T>& rows) {
  state_->update(rows);
}

template <class S>
Flats<S> StreamingKMeans<S>::result() const {
  return state_->result();
}

template <class S>
void StreamingKMeans<S>::resume_from(Dense<S> centers) {
  state_->resume_from(std::move(centers));
}

template <class S>
void StreamingKMeans<S>::fields(detail::Archive& archive) {
  state_->fields(archive);
}

}  // namespace rowspan
