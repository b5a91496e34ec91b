// What `svds` needs: operators that call back into Python, and the triplets of a fit.
#include "binding.hpp"

namespace rowspan::python {
namespace {

template <class S>
class PythonOperator final : public LinearOperator<S> {
 public:
  explicit PythonOperator(py::handle a)
      : a_(a), shape_(a.attr("shape").cast<std::pair<Index, Index>>()) {}

  Index rows() const override { return shape_.first; }
  Index cols() const override { return shape_.second; }
  Dense<S> apply(const Dense<S>& block) const override { return product("matmat", block); }
  Dense<S> apply_transposed(const Dense<S>& block) const override {
    return product("rmatmat", block);
  }

 private:
  // The operator gets a copy, which it may keep or change.
  Dense<S> product(const char* name, Dense<S> block) const {
    const py::gil_scoped_acquire locked;
    const py::array image(a_.attr(name)(to_array(std::move(block))));
    detail::require(image.dtype().kind() != 'c',
                    "the operator gives complex values; use scipy.sparse.linalg.svds");
    return dense_from<S>(image);
  }

  py::handle a_;
  std::pair<Index, Index> shape_;
};

template <class S>
py::object as_tuple(SingularTriplets<S> found) {
  return py::make_tuple(to_array(std::move(found.u)), to_array(std::move(found.singular_values)),
                        to_array(std::move(found.v)), found.converged);
}

py::object operator_triplets(const Handle& settings, const py::object& a, Index k, double tol,
                             int max_passes, std::uint64_t seed, bool by_columns) {
  return with_matrix(settings, [&](const auto& matrix) {
    const PythonOperator<ScalarOf<decltype(matrix)>> products(a);
    return as_tuple(
        released(settings, [&] { return svds(products, {k, tol, max_passes, seed, by_columns}); }));
  });
}

py::object triplets_in_span(const Handle& settings, const py::array& image, const py::array& v) {
  return with_matrix(settings, [&](const auto& matrix) {
    using S = ScalarOf<decltype(matrix)>;
    Dense<S> left = dense_from<S>(image);
    const Dense<S> right = dense_from<S>(v);
    return as_tuple(
        released(settings, [&] { return detail::triplets_in_span(std::move(left), right); }));
  });
}

}  // namespace

void bind_triplets(py::module_& module) {
  module.def("operator_triplets", &operator_triplets);
  module.def("triplets_in_span", &triplets_in_span);
  module.def("rtol_for", &rtol_for);
}

}  // namespace rowspan::python
