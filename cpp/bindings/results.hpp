// Results as dicts of their Python fields, and back.
#pragma once

#include "binding.hpp"

namespace rowspan::python {

template <class S>
py::dict fields_of(Flats<S>&& flats) {
  const std::vector<Index> shape{flats.centers.rows(), flats.dim(), flats.centers.cols()};
  return py::dict("centers"_a = to_array(std::move(flats.centers)),
                  "bases"_a = to_array(std::move(flats.bases)).reshape(shape), "p"_a = flats.p,
                  "labels"_a = to_array(std::move(flats.labels)), "cost"_a = flats.cost,
                  "sizes"_a = to_array(std::move(flats.sizes)), "iterations"_a = flats.iterations,
                  "passes"_a = flats.passes);
}

template <class S>
Flats<S> flats_from(py::handle flats) {
  return {dense_from<S>(flats.attr("centers")), dense_from<S>(flats.attr("bases")),
          flats.attr("p").cast<double>()};
}

template <class S>
LowRank<S> low_rank_from(py::handle model) {
  LowRank<S> result;
  result.components = dense_from<S>(model.attr("components"));
  result.mean = vector_from<S>(model.attr("mean"));
  result.singular_values = vector_from<double>(model.attr("singular_values"));
  result.error = model.attr("error").cast<double>();
  result.total = model.attr("total").cast<double>();
  result.weight = model.attr("weight").cast<double>();
  return result;
}

}  // namespace rowspan::python
