// Bindings for the farthest rows, and for a kernel's landmarks.
#include "results.hpp"

namespace rowspan::python {
namespace {

py::object run_farthest_rows(const Handle& x, const py::kwargs& o) {
  const FarthestOptions options{get<std::optional<Index>>(o, "size"), get<Indices>(o, "start"),
                                get<std::optional<double>>(o, "radius"), get<Metric>(o, "metric")};
  return call(
      x, [&](const auto& matrix) { return farthest_rows(matrix, options); },
      [](FarthestRows found) {
        return py::dict("indices"_a = to_array(std::move(found.indices)),
                        "radii"_a = to_array(std::move(found.radii)),
                        "labels"_a = to_array(std::move(found.labels)), "passes"_a = found.passes);
      });
}

Kernel kernel_from(const py::dict& o) {
  Kernel kernel;
  read(o, "kind", kernel.kind);
  read(o, "gamma", kernel.gamma);
  read(o, "coef0", kernel.coef0);
  read(o, "degree", kernel.degree);
  return kernel;
}

// `kernel` has the methods diagonal() and entries(), which get copies of the rows.
template <class S>
KernelFunctions<S> functions_from(py::handle kernel) {
  const auto diagonal = [kernel](const RowSet<S>& rows, const Indices& positions) {
    const py::gil_scoped_acquire locked;
    return vector_from<double>(kernel.attr("diagonal")(rows_to_python(rows), to_array(positions)));
  };
  const auto entries = [kernel](const RowSet<S>& rows, const RowSet<S>& others,
                                const Indices& positions) {
    const py::gil_scoped_acquire locked;
    return dense_from<S>(
        kernel.attr("entries")(rows_to_python(rows), rows_to_python(others), to_array(positions)));
  };
  return {diagonal, entries};
}

// `kernel` is a dict for a built-in one.
py::object run_nystroem(const Handle& x, const py::object& kernel, const py::kwargs& o) {
  const bool built_in = py::isinstance<py::dict>(kernel);
  const NystroemOptions options{get<Index>(o, "size"), built_in ? kernel_from(kernel) : Kernel(),
                                get<std::optional<double>>(o, "tol"),
                                get<std::uint64_t>(o, "seed")};
  return call(
      x,
      [&](const auto& matrix) {
        using S = ScalarOf<decltype(matrix)>;
        return built_in ? nystroem(matrix, options)
                        : nystroem(matrix, options, functions_from<S>(kernel));
      },
      [](auto found) {
        return py::dict("indices"_a = to_array(std::move(found.indices)),
                        "rows"_a = rows_to_python(std::move(found.rows)),
                        "normalization"_a = to_array(std::move(found.normalization)),
                        "rank"_a = found.rank, "error"_a = found.error,
                        "indefinite"_a = found.indefinite, "passes"_a = found.passes);
      });
}

// From an array, or from a canonical CSR matrix.
template <class S>
RowSet<S> rows_from(py::handle rows) {
  RowSet<S> set{rows.attr("shape").cast<std::pair<Index, Index>>().second};
  const auto copy = [&]<class T>(std::vector<T>& target, const char* name) {
    const Vector<T> values = vector_from<T>(rows.attr(name));
    target.assign(values.begin(), values.end());
  };
  if (py::isinstance<py::array>(rows)) {
    set.dense = dense_from<S>(rows);
  } else {
    copy(set.offsets, "indptr");
    copy(set.columns, "indices");
    copy(set.values, "data");
  }
  return set;
}

py::object run_features(const Handle& x, const py::dict& kernel, const py::object& rows,
                        const py::object& normalization) {
  return with_matrix(x, [&](const auto& matrix) {
    using S = ScalarOf<decltype(matrix)>;
    const Landmarks<S> landmarks{
        {}, rows_from<S>(rows), dense_from<S>(normalization), kernel_from(kernel)};
    return to_array(released(x, [&] { return transform(matrix, landmarks); }));
  });
}

}  // namespace

void bind_landmarks(py::module_& module) {
  module.def("farthest_rows", &run_farthest_rows);
  module.def("nystroem", &run_nystroem);
  module.def("kernel_features", &run_features);
}

}  // namespace rowspan::python
