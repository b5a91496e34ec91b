// Bindings for k-means, codebooks, projective clustering, robust subspaces and the queries on their
// flats.
#include "results.hpp"

namespace rowspan::python {
namespace {

constexpr auto kFlatsToPython = [](auto flats) { return fields_of(std::move(flats)); };

KMeansOptions kmeans_options(const py::kwargs& arguments) {
  KMeansOptions options{.n_clusters = get<Index>(arguments, "n_clusters"),
                        .sketches = get<bool>(arguments, "sketches"),
                        .sketch_size = get<std::optional<Index>>(arguments, "sketch_size"),
                        .n_init = get<int>(arguments, "n_init"),
                        .max_iter = get<int>(arguments, "max_iter"),
                        .tol = get<std::optional<double>>(arguments, "tol"),
                        .random_state = get<std::uint64_t>(arguments, "seed"),
                        .scale = get<bool>(arguments, "scale"),
                        .missing = get<Missing>(arguments, "missing"),
                        .metric = get<Metric>(arguments, "metric"),
                        .max_size = get<std::optional<Index>>(arguments, "max_size"),
                        .min_size = get<std::optional<Index>>(arguments, "min_size")};
  if (!arguments["sketch"].is_none()) options.sketch = get<SketchMethod>(arguments, "sketch");
  if (!arguments["init"].is_none()) options.init = dense_from<double>(arguments["init"]);
  return options;
}

py::object run_kmeans(const Handle& x, const py::kwargs& arguments) {
  const KMeansOptions options = kmeans_options(arguments);
  return call(x, [&](const auto& matrix) { return kmeans(matrix, options); }, kFlatsToPython);
}

py::object run_codebooks(const Handle& x, const py::kwargs& arguments) {
  const CodebookOptions options{.n_codebooks = get<Index>(arguments, "n_codebooks"),
                                .n_clusters = get<Index>(arguments, "n_clusters"),
                                .max_iter = get<int>(arguments, "max_iter"),
                                .tol = get<std::optional<double>>(arguments, "tol"),
                                .random_state = get<std::uint64_t>(arguments, "seed")};
  return call(
      x, [&](const auto& matrix) { return codebooks(matrix, options); },
      [](auto books) { return fields_of(std::move(books)); });
}

py::object run_encode(const Handle& x, const py::object& centers) {
  return with_matrix(x, [&](const auto& matrix) {
    using S = ScalarOf<decltype(matrix)>;
    const Codebooks<S> books{dense_from<S>(centers), Index(py::len(centers))};
    if (books.n_clusters() - 1 <= std::numeric_limits<std::uint8_t>::max())
      return to_array(released(x, [&] { return encode<std::uint8_t>(matrix, books); }));
    return to_array(released(x, [&] { return encode<std::uint16_t>(matrix, books); }));
  });
}

py::object run_projective(const Handle& x, const py::kwargs& arguments) {
  ProjectiveOptions options;
  read(arguments, "n_clusters", options.n_clusters);
  read(arguments, "dim", options.dim);
  read(arguments, "affine", options.affine);
  read(arguments, "p", options.p);
  read(arguments, "n_init", options.n_init);
  read(arguments, "max_iter", options.max_iter);
  read(arguments, "seed", options.random_state);
  read(arguments, "init", options.init);
  read(arguments, "max_distance", options.max_distance);
  if (arguments.contains("init_flats"))
    options.init_flats = flats_from<double>(arguments["init_flats"]);
  if (arguments.contains("init_labels")) {
    const Vector<Index> labels = vector_from<Index>(arguments["init_labels"]);
    options.init_labels.assign(labels.begin(), labels.end());
  }
  return call(
      x, [&](const auto& matrix) { return projective_clustering(matrix, options); },
      kFlatsToPython);
}

py::object run_fit_subspace(const Handle& x, const py::kwargs& arguments) {
  const SubspaceOptions options{.rank = get<Index>(arguments, "k"),
                                .p = get<double>(arguments, "p"),
                                .affine = get<bool>(arguments, "affine"),
                                .max_iter = get<int>(arguments, "max_iter"),
                                .random_state = get<std::uint64_t>(arguments, "seed")};
  return call(x, [&](const auto& matrix) { return fit_subspace(matrix, options); }, kFlatsToPython);
}

py::object run_predict(const Handle& x, const py::object& given) {
  return with_matrix(x, [&](const auto& matrix) {
    const auto flats = flats_from<ScalarOf<decltype(matrix)>>(given);
    return fields_of(released(x, [&] { return predict(matrix, flats); }));
  });
}

py::object run_label_small(const Handle& x, const py::object& given) {
  return with_matrix(x, [&](const auto& matrix) -> py::object {
    using S = ScalarOf<decltype(matrix)>;
    const auto centers = given.cast<Contiguous<S>>();
    const detail::Strided<S> view{centers.data(), centers.shape(0), centers.shape(1),
                                  centers.shape(1), 1};
    std::optional<Indices> labels =
        released(x, [&] { return detail::label_small_query(matrix, view); });
    return labels ? py::object(to_array(std::move(*labels))) : py::none();
  });
}

py::object run_distances(const Handle& x, const py::object& given) {
  return with_matrix(x, [&](const auto& matrix) {
    const auto flats = flats_from<ScalarOf<decltype(matrix)>>(given);
    return to_array(released(x, [&] { return distances(matrix, flats); }));
  });
}

py::object run_nearest(const Handle& x, const py::object& given, Index m) {
  return with_matrix(x, [&](const auto& matrix) {
    const auto flats = flats_from<ScalarOf<decltype(matrix)>>(given);
    auto found = released(x, [&] { return nearest(matrix, flats, m); });
    return py::make_tuple(to_array(std::move(found.labels)), to_array(std::move(found.distances)));
  });
}

py::object run_medoids(const Handle& x, const py::object& given, const py::object& labelled) {
  Indices labels;
  if (!labelled.is_none()) {
    const Vector<Index> values = vector_from<Index>(labelled);
    labels.assign(values.begin(), values.end());
  }
  return with_matrix(x, [&](const auto& matrix) {
    const auto flats = flats_from<ScalarOf<decltype(matrix)>>(given);
    return to_array(released(x, [&] { return medoids(matrix, flats, labels); }));
  });
}

template <class S>
void bind_streaming_kmeans(py::module_& module, const char* name) {
  using Streaming = StreamingKMeans<S>;
  py::class_<Streaming> bound(module, name, py::module_local());
  bound
      .def(py::init(
          [](const py::kwargs& arguments) { return Streaming(kmeans_options(arguments)); }))
      .def("update",
           [](Streaming& self, const Handle& x) {
             released(x,
                      [&] { std::visit([&](const auto& rows) { self.update(rows); }, x.matrix); });
           })
      .def("resume_from",
           [](Streaming& self, py::handle centers) { self.resume_from(dense_from<S>(centers)); })
      .def("result", [](const Streaming& self, const Handle& settings) {
        return fields_of(released(settings, [&] { return self.result(); }));
      });
  bind_state(bound);
}

}  // namespace

void bind_clustering(py::module_& module) {
  module.def("kmeans", &run_kmeans);
  module.def("projective_clustering", &run_projective);
  module.def("fit_subspace", &run_fit_subspace);
  module.def("predict", &run_predict);
  module.def("label_small_query", &run_label_small);
  module.def("distances", &run_distances);
  module.def("nearest", &run_nearest);
  module.def("medoids", &run_medoids);
  module.def("codebooks", &run_codebooks);
  module.def("encode", &run_encode);
  bind_streaming_kmeans<float>(module, "StreamingKMeans32");
  bind_streaming_kmeans<double>(module, "StreamingKMeans64");
}

}  // namespace rowspan::python
