// What every binding shares: a matrix of either scalar type, and a call on it without the GIL.
#pragma once

#include <Python.h>

#include <variant>

#include "internals.hpp"

// Clang's inliner spends over ten minutes among pybind11's recursive functions, none of them hot.
#ifdef __clang__
#pragma clang optimize off
#endif
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/stl/filesystem.h>
#ifdef __clang__
#pragma clang optimize on
#endif

namespace rowspan::python {

namespace py = pybind11;
using namespace py::literals;

// A matrix as Python holds it, with the settings of the current call.
struct Handle {
  std::variant<Matrix<float>, Matrix<double>> matrix;
  py::object owner;                                                     // keeps the rows alive
  std::variant<std::monostate, RawRows<float>, RawRows<double>> raw{};  // when they are in memory
  int n_threads = 0;
  py::object progress = py::none();
};

// The handle's thread count and progress callback. Ctrl-C is checked between blocks.
ScopeOptions scope_options(const Handle& x);

// options[name] as a T. Python passes an enum as its integer value.
template <class T>
T get(const py::dict& options, const char* name) {
  if constexpr (std::is_enum_v<T>) {
    return T(options[name].cast<int>());
  } else {
    return options[name].cast<T>();
  }
}

// Sets `field` to options[name], or leaves it at its default if that was not given.
template <class T>
void read(const py::dict& options, const char* name, T& field) {
  if (options.contains(name)) field = get<T>(options, name);
}

// A NumPy array that takes ownership of the values, without a copy.
template <class Container>
auto to_array(Container values) {
  using T = std::remove_pointer_t<decltype(values.data())>;
  auto owned = std::make_unique<Container>(std::move(values));
  std::vector<py::ssize_t> shape{py::ssize_t(owned->size())};
  if constexpr (std::is_same_v<Container, Dense<T>>) shape = {owned->rows(), owned->cols()};
  const T* data = owned->data();
  const py::capsule owner(owned.release(),
                          [](void* held) { delete static_cast<Container*>(held); });
  return py::array(py::dtype::of<T>(), std::move(shape), data, owner);
}

// The array itself if it is contiguous and holds S; else a copy that is.
template <class S>
using Contiguous = py::array_t<S, py::array::c_style | py::array::forcecast>;

// A copy of a small array. All axes but the last become rows.
template <class S>
Dense<S> dense_from(py::handle object) {
  const auto array = object.cast<Contiguous<S>>();
  const Index cols = array.ndim() > 0 ? array.shape(array.ndim() - 1) : 1;
  return Eigen::Map<const Dense<S>>(array.data(), cols > 0 ? array.size() / cols : 0, cols);
}

template <class S>
Vector<S> vector_from(py::handle object) {
  const auto array = object.cast<Contiguous<S>>();
  return Eigen::Map<const Vector<S>>(array.data(), array.size());
}

template <class M>
using ScalarOf = typename std::decay_t<M>::Scalar;

// Runs work() without the GIL, under the handle's settings.
template <class Work>
auto released(const Handle& x, Work work) {
  const Scope scope(scope_options(x));
  const py::gil_scoped_release unlocked;
  return work();
}

// Calls work(matrix) with the handle's Matrix<float> or Matrix<double>.
template <class Work>
py::object with_matrix(const Handle& x, Work work) {
  if (x.matrix.index() == 0) return work(std::get<0>(x.matrix));
  return work(std::get<1>(x.matrix));
}

// Runs compute(matrix) without the GIL, and returns present(its result).
template <class Compute, class Present>
py::object call(const Handle& x, Compute compute, Present present) {
  return with_matrix(
      x, [&](const auto& matrix) { return present(released(x, [&] { return compute(matrix); })); });
}

// Binds state() and restore(), which pickle a streaming solver.
template <class Stream>
void bind_state(py::class_<Stream>& bound) {
  bound.def("state", [](Stream& self) {
    detail::Archive archive;
    archive(self);
    return py::bytes(archive.bytes());
  });
  bound.def("restore", [](Stream& self, std::string_view state) {
    detail::Archive archive(state);
    archive(self);
  });
}

void bind_matrices(py::module_& module);
void bind_remote(py::module_& module);
void bind_low_rank(py::module_& module);
void bind_triplets(py::module_& module);
void bind_sampling(py::module_& module);
void bind_landmarks(py::module_& module);
void bind_sketches(py::module_& module);
void bind_clustering(py::module_& module);
void bind_ptas(py::module_& module);
void bind_coresets(py::module_& module);

}  // namespace rowspan::python
