// Bindings for row and column selection, and CUR.
#include "results.hpp"

namespace rowspan::python {
namespace {

template <class Result>
py::dict with_mean_and_scales(py::dict fields, Result& found) {
  if (found.mean.size() > 0) fields["mean"] = to_array(std::move(found.mean));
  if (found.scales.size() > 0) fields["scales"] = to_array(std::move(found.scales));
  return fields;
}

constexpr auto kSelectionFields = [](auto selection) {
  return with_mean_and_scales(
      py::dict("indices"_a = to_array(std::move(selection.indices)),
               "basis"_a = to_array(std::move(selection.basis)), "error"_a = selection.error,
               "total"_a = selection.total, "exact"_a = selection.exact,
               "passes"_a = selection.passes, "axis"_a = int(selection.of_columns)),
      selection);
};

py::object run_select(const Handle& x, const py::kwargs& o) {
  const SelectOptions options{get<std::optional<Index>>(o, "size"),
                              get<SelectMethod>(o, "method"),
                              get<double>(o, "p"),
                              get<std::optional<int>>(o, "rounds"),
                              get<Indices>(o, "start"),
                              get<std::optional<double>>(o, "tol"),
                              get<std::uint64_t>(o, "seed"),
                              get<bool>(o, "center"),
                              get<bool>(o, "scale")};
  const bool columns = get<bool>(o, "columns");
  return call(
      x,
      [&](const auto& matrix) {
        return columns ? select_columns(matrix, options) : select_rows(matrix, options);
      },
      kSelectionFields);
}

py::object run_spanning_rows(const Handle& x, const py::kwargs& o) {
  const SpanningOptions options{get<Index>(o, "k"),
                                get<double>(o, "eps"),
                                get<double>(o, "p"),
                                get<Index>(o, "n_subspaces"),
                                get<std::optional<Index>>(o, "size"),
                                get<std::uint64_t>(o, "seed")};
  return call(
      x, [&](const auto& matrix) { return spanning_rows(matrix, options); }, kSelectionFields);
}

py::object run_coefficients(const Handle& x, const py::object& given, bool of_columns) {
  return with_matrix(x, [&](const auto& matrix) {
    using S = ScalarOf<decltype(matrix)>;
    Selection<S> selection;
    selection.indices = given.attr("indices").cast<Indices>();
    selection.of_columns = of_columns;
    if (!given.attr("mean").is_none()) selection.mean = vector_from<S>(given.attr("mean"));
    if (!given.attr("scales").is_none()) selection.scales = vector_from<S>(given.attr("scales"));
    return to_array(released(x, [&] { return coefficients(matrix, selection); }));
  });
}

py::object run_cur(const Handle& x, const py::kwargs& o) {
  const CurOptions options{get<Index>(o, "n_rows"),        get<Index>(o, "n_columns"),
                           get<SelectMethod>(o, "method"), get<std::uint64_t>(o, "seed"),
                           get<bool>(o, "center"),         get<bool>(o, "scale")};
  return call(
      x, [&](const auto& matrix) { return cur(matrix, options); },
      [](auto found) {
        return with_mean_and_scales(py::dict("rows"_a = to_array(std::move(found.rows)),
                                             "columns"_a = to_array(std::move(found.columns)),
                                             "C"_a = rows_to_python(std::move(found.C)),
                                             "U"_a = to_array(std::move(found.U)),
                                             "R"_a = rows_to_python(std::move(found.R)),
                                             "error"_a = found.error, "passes"_a = found.passes),
                                    found);
      });
}

}  // namespace

void bind_sampling(py::module_& module) {
  module.def("select", &run_select);
  module.def("spanning_rows", &run_spanning_rows);
  module.def("coefficients", &run_coefficients);
  module.def("cur", &run_cur);
}

}  // namespace rowspan::python
