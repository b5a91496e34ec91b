// Bindings for coresets: building, merging and estimating costs.
#include "results.hpp"

namespace rowspan::python {
namespace {

CoresetOptions options_from(const py::dict& o) {
  return {get<Index>(o, "n_clusters"),
          get<Index>(o, "dim"),
          get<std::optional<double>>(o, "eps"),
          get<std::optional<Index>>(o, "size"),
          get<bool>(o, "affine"),
          get<std::uint64_t>(o, "seed")};
}

constexpr auto kCoresetFields = [](auto found) {
  return py::dict("points"_a = to_array(std::move(found.points)),
                  "basis"_a = to_array(std::move(found.basis)),
                  "weights"_a = to_array(std::move(found.weights)), "offset"_a = found.offset,
                  "passes"_a = found.passes,
                  "indices"_a = found.indices.empty() ? py::object(py::none())
                                                      : to_array(std::move(found.indices)));
};

template <class S>
Coreset<S> coreset_from(py::handle given) {
  return {dense_from<S>(given.attr("points")), dense_from<S>(given.attr("basis")),
          vector_from<double>(given.attr("weights")), given.attr("offset").cast<double>(),
          given.attr("passes").cast<int>()};
}

}  // namespace

// merge_coresets and coreset_cost use their handle only for its scalar type and settings.
void bind_coresets(py::module_& module) {
  module.def("coreset", [](const Handle& x, const py::kwargs& o) {
    const CoresetOptions options = options_from(o);
    return call(x, [&](const auto& matrix) { return coreset(matrix, options); }, kCoresetFields);
  });
  module.def("merge_coresets", [](const Handle& x, const py::object& first,
                                  const py::object& second, const py::kwargs& o) {
    const CoresetOptions options = options_from(o);
    return with_matrix(x, [&](const auto& matrix) {
      using S = ScalarOf<decltype(matrix)>;
      const Coreset<S> a = coreset_from<S>(first), b = coreset_from<S>(second);
      return kCoresetFields(released(x, [&] { return merge(a, b, options); }));
    });
  });
  module.def("coreset_cost", [](const Handle& x, const py::object& given, const py::object& other) {
    return with_matrix(x, [&](const auto& matrix) {
      using S = ScalarOf<decltype(matrix)>;
      const Coreset<S> summary = coreset_from<S>(given);
      const Flats<S> flats = flats_from<S>(other);
      return py::float_(released(x, [&] { return cost(summary, flats); }));
    });
  });
}

}  // namespace rowspan::python
