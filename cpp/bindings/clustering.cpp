#include "results.hpp"

namespace rowspan::python {
namespace {

constexpr auto kFlats = [](auto flats) { return fields_of(std::move(flats)); };

py::object run_kmeans(const Handle& x, const py::kwargs& o) {
  KMeansOptions options{get<Index>(o, "n_clusters"),
                        get<bool>(o, "sketches"),
                        {},
                        get<std::optional<Index>>(o, "sketch_size"),
                        get<int>(o, "n_init"),
                        get<int>(o, "max_iter"),
                        get<std::optional<double>>(o, "tol"),
                        {},
                        get<std::uint64_t>(o, "seed")};
  if (!o["sketch"].is_none()) options.sketch = get<SketchMethod>(o, "sketch");
  if (!o["init"].is_none()) options.init = dense_from<double>(o["init"]);
  return call(x, [&](const auto& matrix) { return kmeans(matrix, options); }, kFlats);
}

py::object run_projective(const Handle& x, const py::kwargs& o) {
  const ProjectiveOptions options{get<Index>(o, "n_clusters"),
                                  get<Index>(o, "dim"),
                                  get<bool>(o, "affine"),
                                  get<double>(o, "p"),
                                  get<std::optional<int>>(o, "n_init"),
                                  get<int>(o, "max_iter"),
                                  get<std::uint64_t>(o, "seed")};
  return call(
      x, [&](const auto& matrix) { return projective_clustering(matrix, options); }, kFlats);
}

py::object run_fit_subspace(const Handle& x, const py::kwargs& o) {
  const SubspaceOptions options{get<Index>(o, "k"), get<double>(o, "p"), get<bool>(o, "affine"),
                                get<int>(o, "max_iter"), get<std::uint64_t>(o, "seed")};
  return call(x, [&](const auto& matrix) { return fit_subspace(matrix, options); }, kFlats);
}

py::object run_predict(const Handle& x, const py::object& given) {
  return with_matrix(x, [&](const auto& matrix) {
    const auto flats = flats_from<ScalarOf<decltype(matrix)>>(given);
    return fields_of(released(x, [&] { return predict(matrix, flats); }));
  });
}

py::object run_distances(const Handle& x, const py::object& given) {
  return with_matrix(x, [&](const auto& matrix) {
    const auto flats = flats_from<ScalarOf<decltype(matrix)>>(given);
    return to_array(released(x, [&] { return distances(matrix, flats); }));
  });
}

}  // namespace

void bind_clustering(py::module_& module) {
  module.def("kmeans", &run_kmeans);
  module.def("projective_clustering", &run_projective);
  module.def("fit_subspace", &run_fit_subspace);
  module.def("predict", &run_predict);
  module.def("distances", &run_distances);
}

}  // namespace rowspan::python
