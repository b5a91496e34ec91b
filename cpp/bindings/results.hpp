// Converts C++ results to dicts of their Python fields, and Python results back to C++.
#pragma once

#include "binding.hpp"

namespace rowspan::python {

template <class S>
py::dict with_rules(py::dict fields, ColumnRules<S> rules) {
  if (rules.scales.size() > 0) fields["scales"] = to_array(std::move(rules.scales));
  if (rules.fills.size() > 0) fields["fills"] = to_array(std::move(rules.fills));
  if (!rules.empty_columns.empty())
    fields["empty_columns"] = to_array(std::move(rules.empty_columns));
  return fields;
}

template <class S>
ColumnRules<S> rules_from(py::handle result) {
  const auto field = [&](const char* name) {
    const py::object values = result.attr(name);
    return values.is_none() ? Vector<S>() : vector_from<S>(values);
  };
  return {field("scales"), field("fills")};
}

// An array, or the arguments of scipy.sparse.csr_array.
template <class S>
py::object rows_to_python(RowSet<S> rows) {
  if (!rows.sparse()) return to_array(std::move(rows.dense));
  const py::tuple shape = py::make_tuple(rows.rows(), rows.cols);
  return py::make_tuple(
      py::make_tuple(to_array(std::move(rows.values)), to_array(std::move(rows.columns)),
                     to_array(std::move(rows.offsets))),
      shape);
}

template <class S>
py::dict fields_of(Flats<S>&& flats) {
  const std::vector<Index> shape{flats.centers.rows(), flats.dim(), flats.centers.cols()};
  return with_rules(
      py::dict("centers"_a = to_array(std::move(flats.centers)),
               "bases"_a = to_array(std::move(flats.bases)).reshape(shape), "p"_a = flats.p,
               "labels"_a = to_array(std::move(flats.labels)), "cost"_a = flats.cost,
               "sizes"_a = to_array(std::move(flats.sizes)), "iterations"_a = flats.iterations,
               "passes"_a = flats.passes, "converged"_a = flats.converged,
               "max_distance"_a = flats.max_distance),
      std::move(flats.rules));
}

template <class S>
py::dict fields_of(Codebooks<S>&& books) {
  const std::vector<Index> shape{books.n_codebooks, books.n_clusters(), books.width()};
  return py::dict("centers"_a = to_array(std::move(books.centers)).reshape(shape),
                  "cost"_a = books.cost, "passes"_a = books.passes,
                  "converged"_a = books.converged);
}

template <class S>
Flats<S> flats_from(py::handle flats) {
  return {.centers = dense_from<S>(flats.attr("centers")),
          .bases = dense_from<S>(flats.attr("bases")),
          .p = flats.attr("p").cast<double>(),
          .rules = rules_from<S>(flats),
          .metric = flats.attr("metric").cast<std::string>() == "cosine" ? Metric::kCosine
                                                                         : Metric::kEuclidean,
          .max_distance = flats.attr("max_distance").cast<std::optional<double>>()};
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
  result.rules = rules_from<S>(model);
  result.fits_gaps = model.attr("fits_gaps").cast<bool>();
  return result;
}

}  // namespace rowspan::python
