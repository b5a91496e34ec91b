// The extension module's entry points.
#include "binding.hpp"

namespace py = pybind11;

namespace {

// A message may name a file whose name is not UTF-8.
py::object message_of(const std::exception& error) {
  return py::bytes(error.what()).attr("decode")("utf-8", "surrogateescape");
}

void define(py::module_& module) {
  using namespace rowspan::python;
  py::register_local_exception_translator([](std::exception_ptr error) {
    try {
      std::rethrow_exception(std::move(error));
    } catch (const std::system_error& failure) {
      py::set_error(PyExc_OSError, py::make_tuple(failure.code().value(), message_of(failure)));
    } catch (const std::invalid_argument& failure) {
      py::set_error(PyExc_ValueError, message_of(failure));
    }
  });
#ifdef _OPENMP
  // Another library may start the OpenMP pool that we share, and then fork.
  rowspan::detail::watch_for_fork();
  module.attr("openmp") = _OPENMP;
#else
  module.attr("openmp") = 0;
#endif
  module.attr("compiler") = __VERSION__;
  module.attr("eigen") = rowspan::detail::join(EIGEN_WORLD_VERSION, '.', EIGEN_MAJOR_VERSION, '.',
                                               EIGEN_MINOR_VERSION);
  module.def("thread_count", &rowspan::detail::thread_count);
  bind_matrices(module);
  bind_remote(module);
  bind_low_rank(module);
  bind_triplets(module);
  bind_sampling(module);
  bind_landmarks(module);
  bind_sketches(module);
  bind_clustering(module);
  bind_ptas(module);
  bind_coresets(module);
}

}  // namespace

// This object is linked with each instruction set's library. Python calls the entry point that has
// the file's name.
PYBIND11_MODULE(_core_baseline, module) { define(module); }
PYBIND11_MODULE(_core_avx2, module) { define(module); }
PYBIND11_MODULE(_core_avx512, module) { define(module); }
