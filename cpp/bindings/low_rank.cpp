// Bindings of svd, choose_rank, what their result says of new rows, and StreamingSVD.
#include "results.hpp"

namespace rowspan::python {
namespace {

template <class S>
py::dict low_rank_fields(LowRank<S> fit) {
  return with_rules(
      py::dict("components"_a = to_array(std::move(fit.components)),
               "singular_values"_a = to_array(Vector<S>(fit.singular_values.template cast<S>())),
               "mean"_a = to_array(std::move(fit.mean)), "error"_a = fit.error,
               "total"_a = fit.total, "weight"_a = fit.weight, "converged"_a = fit.converged,
               "rows"_a = to_array(std::move(fit.rows)),
               "errors"_a = to_array(std::move(fit.errors)), "passes"_a = fit.passes,
               "fits_gaps"_a = fit.fits_gaps),
      std::move(fit.rules));
}

SvdOptions svd_options(const py::kwargs& o) {
  SvdOptions options;
  read(o, "k", options.rank);
  read(o, "eps", options.eps);
  read(o, "center", options.center);
  read(o, "method", options.method);
  read(o, "rounds", options.rounds);
  read(o, "max_passes", options.max_passes);
  read(o, "seed", options.random_state);
  read(o, "rtol", options.rtol);
  read(o, "scale", options.scale);
  read(o, "missing", options.missing);
  read(o, "explained", options.explained);
  read(o, "trim", options.trim);
  return options;
}

py::object run_choose_rank(const Handle& x, const Indices& ranks, const py::kwargs& o) {
  const SvdOptions options = svd_options(o);
  return call(
      x, [&](const auto& matrix) { return choose_rank(matrix, ranks, options); },
      [](auto choice) {
        return py::make_tuple(low_rank_fields(std::move(choice.best)),
                              to_array(std::move(choice.ranks)), to_array(std::move(choice.errors)),
                              int(choice.doubt));
      });
}

// Binds apply(matrix, the LowRank of a Python model), whose result `present` converts.
template <class Apply, class Present>
void bind_model_function(py::module_& module, const char* name, Apply apply, Present present) {
  module.def(name, [=](const Handle& x, const py::object& model) {
    return with_matrix(x, [&](const auto& matrix) -> py::object {
      const auto fit = low_rank_from<ScalarOf<decltype(matrix)>>(model);
      return present(released(x, [&] { return apply(matrix, fit); }));
    });
  });
}

template <class S>
py::dict outliers_of(const py::array& distances, const py::object& model, double level) {
  Outliers found = detail::outliers_among(dense_from<S>(distances), low_rank_from<S>(model), level);
  return py::dict(
      "score_distances"_a = to_array(std::move(found.score_distances)),
      "orthogonal_distances"_a = to_array(std::move(found.orthogonal_distances)),
      "score_cutoff"_a = found.score_cutoff, "orthogonal_cutoff"_a = found.orthogonal_cutoff,
      "flagged"_a = to_array(std::vector<std::uint8_t>(found.flagged.begin(), found.flagged.end()))
                        .view("bool"));
}

void bind_model(py::module_& module) {
  const auto as_array = [](auto values) { return to_array(std::move(values)); };
  bind_model_function(
      module, "imputed_coordinates",
      [](const auto& x, const auto& fit) { return detail::imputed_coordinates(x, fit); }, as_array);
  bind_model_function(
      module, "log_likelihoods",
      [](const auto& x, const auto& fit) { return detail::log_likelihoods(x, fit); }, as_array);
  bind_model_function(
      module, "outlier_distances",
      [](const auto& x, const auto& fit) { return detail::outlier_distances(x, fit); }, as_array);
  bind_model_function(
      module, "gap_values", [](const auto& x, const auto& fit) { return impute(x, fit); },
      [](auto gaps) {
        return py::make_tuple(to_array(std::move(gaps.rows)), to_array(std::move(gaps.columns)),
                              to_array(std::move(gaps.values)));
      });
  module.def("outliers32", &outliers_of<float>).def("outliers64", &outliers_of<double>);
}

py::object run_svd(const Handle& x, const py::kwargs& o) {
  const SvdOptions options = svd_options(o);
  return call(
      x, [&](const auto& matrix) { return svd(matrix, options); },
      [](auto fit) {
        const py::str route(fit.route);
        return py::dict("route"_a = route, **low_rank_fields(std::move(fit)));
      });
}

py::object transform_low_rank(const Handle& x, const py::object& model) {
  return with_matrix(x, [&](const auto& matrix) {
    using S = ScalarOf<decltype(matrix)>;
    const auto components = model.attr("components").cast<Contiguous<S>>();
    const auto mean = model.attr("mean").cast<Contiguous<S>>();
    detail::require(components.ndim() == 2 && mean.size() == components.shape(1),
                    "components must have shape (k, d), and mean d values");
    const detail::ComponentsView<S> components_view{
        {components.data(), components.shape(0), mean.size(), mean.size(), 1},
        mean.data(),
        rules_from<S>(model),
        detail::rms_row_norm(model.attr("total").cast<double>(),
                             model.attr("weight").cast<double>())};
    return to_array(
        released(x, [&] { return detail::coordinates_along(matrix, components_view); }));
  });
}

void bind_streaming(py::module_& module) {
  using Streaming = StreamingSVD<double>;
  py::class_<Streaming> bound(module, "StreamingSVD", py::module_local());
  bound
      .def(py::init([](const py::kwargs& o) {
        return Streaming({get<Index>(o, "k"), get<Index>(o, "n_features"), get<double>(o, "eps"),
                          get<StreamingMethod>(o, "method"), get<bool>(o, "center"),
                          get<std::uint64_t>(o, "seed")});
      }))
      .def("update",
           [](Streaming& self, const Handle& x) {
             released(
                 x, [&] { std::visit([&](const auto& block) { self.update(block); }, x.matrix); });
           })
      .def("update_entries",
           [](Streaming& self, const py::array& rows, const py::array& cols,
              const py::array& values) {
             const Vector<Index> i = vector_from<Index>(rows), j = vector_from<Index>(cols);
             const Vector<double> v = vector_from<double>(values);
             self.update_entries({i.data(), std::size_t(i.size())},
                                 {j.data(), std::size_t(j.size())},
                                 {v.data(), std::size_t(v.size())});
           })
      .def("merge", [](Streaming& self, const Streaming& other) { self.merge(other); })
      .def("merge_result",
           [](Streaming& self, const py::object& other) {
             self.merge(low_rank_from<double>(other));
           })
      .def("scatters",
           [](const Streaming& self, const py::array& directions) {
             return to_array(self.scatters(dense_from<double>(directions)));
           })
      .def_property_readonly("rows", &Streaming::weight)
      .def("copy", [](const Streaming& self) { return self; })
      .def("result", [](const Streaming& self, const Handle& settings, Index rank) {
        return low_rank_fields(released(settings, [&] { return self.result(rank); }));
      });
  bind_state(bound);
}

}  // namespace

void bind_low_rank(py::module_& module) {
  module.def("svd", &run_svd);
  module.def("transform_low_rank", &transform_low_rank);
  module.def("choose_rank", &run_choose_rank);
  bind_model(module);
  bind_streaming(module);
}

}  // namespace rowspan::python
