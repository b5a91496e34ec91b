// Makes handles for arrays, files and Python iterators.
#include <chrono>
#include <filesystem>

#include "binding.hpp"

namespace rowspan::python {
namespace {

using detail::require;

template <class T>
bool holds(const py::array& array) {
  return array.dtype().equal(py::dtype::of<T>());
}

template <class S>
Handle in_memory(const RawRows<S>& raw, py::object owner) {
  return {as_matrix(raw), std::move(owner), raw};
}

// Points `raw` at the array's values. NumPy has no bfloat16, so it arrives as uint16.
template <class S>
RawRows<S> with_values(const py::array& array, RawRows<S> raw) {
  const auto type = array.dtype().attr("str").cast<std::string>();
  detail::point_at_values(raw, array.data(), type == "<u2" ? "bfloat16" : type, "X");
  return raw;
}

template <class S>
Handle dense(const py::array& x) {
  require(x.ndim() == 2, "expected a matrix");
  return in_memory(with_values<S>(x, {x.shape(0), x.shape(1), nullptr, x.strides(0) / x.itemsize(),
                                      x.strides(1) / x.itemsize()}),
                   x);
}

IndexArray index_array(const py::array& array) {
  if (holds<std::int32_t>(array)) return static_cast<const std::int32_t*>(array.data());
  require(holds<std::int64_t>(array), "expected int32 or int64 indices");
  return static_cast<const std::int64_t*>(array.data());
}

template <class S>
Handle csr(const py::array& data, const py::array& indices, const py::array& indptr, Index rows,
           Index cols) {
  require(indptr.size() == rows + 1, "X has a broken indptr: ", indptr.size(), " values for ", rows,
          " rows");
  return in_memory(
      with_values<S>(data, {rows, cols, nullptr, 0, 1, index_array(indptr), index_array(indices),
                            std::min(data.size(), indices.size())}),
      py::make_tuple(data, indices, indptr));
}

// `factory()` returns an iterator of handles, one for each block of rows in memory.
template <class S>
class IteratorSource final : public RowSource<S> {
 public:
  IteratorSource(py::handle factory, Index rows, Index cols, bool sparse)
      : factory_(factory), rows_(rows), cols_(cols), sparse_(sparse) {}

  Index rows() const override { return rows_; }
  Index cols() const override { return cols_; }
  bool sparse() const override { return sparse_; }

  void for_each_batch(typename RowSource<S>::Visitor visit, bool) override {
    const py::gil_scoped_acquire locked;
    for (const py::handle block : factory_()) {
      const RawRows<S> raw = std::get<RawRows<S>>(block.cast<const Handle&>().raw);
      const py::gil_scoped_release unlocked;
      visit(raw);
    }
  }

 private:
  py::handle factory_;
  Index rows_, cols_;
  bool sparse_;
};

template <class S>
Handle stream(const py::object& factory, Index rows, Index cols, bool sparse) {
  return {Matrix<S>(std::make_shared<IteratorSource<S>>(factory, rows, cols, sparse)), factory};
}

template <class S>
Handle file(const std::filesystem::path& path, const py::object& owner) {
  return {open<S>(path), owner};
}

// A DenseLayout as a Python tuple: (type, start, rows, cols, row_stride).
using LayoutFields = std::tuple<std::string, Index, Index, Index, Index>;

template <class S>
Handle dense_file(const std::filesystem::path& path, const LayoutFields& fields,
                  const py::object& owner) {
  const auto& [type, start, rows, cols, row_stride] = fields;
  const detail::DenseLayout layout{type, start, rows, cols, row_stride};
  return {Matrix<S>(std::make_shared<detail::DenseFileSource<S>>(path, layout)), owner};
}

LayoutFields vector_layout(const std::filesystem::path& path, const std::string& suffix) {
  const Handle settings{as_matrix(RawRows<float>()), py::none()};
  const std::optional<detail::DenseLayout> found =
      released(settings, [&] { return detail::vector_layout(detail::MappedFile(path), suffix); });
  if (!found) throw std::invalid_argument("its name does not say what kind of vectors it holds");
  return {found->type, found->start, found->rows, found->cols, found->row_stride};
}

void weigh(Handle& x, const py::array& weights) {
  std::visit([&](auto& matrix) { matrix = matrix.weighted(vector_from<double>(weights)); },
             x.matrix);
}

}  // namespace

ScopeOptions scope_options(const Handle& x) {
  using Clock = std::chrono::steady_clock;
  constexpr std::chrono::milliseconds kInterval(50);
  const py::handle callback = x.progress;
  const bool has_callback = !callback.is_none();
  // Takes the GIL only to report new progress, or to check for signals every kInterval.
  return {x.n_threads, [=, next_check = Clock::now() + kInterval,
                        last = Progress{}](const Progress& now) mutable {
            const bool advanced = has_callback && (now.pass != last.pass || now.rows != last.rows);
            if (!advanced && Clock::now() < next_check) return true;
            const py::gil_scoped_acquire locked;
            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
            if (advanced) callback(now.pass, now.rows);
            last = now;
            next_check = Clock::now() + kInterval;
            return true;
          }};
}

void bind_matrices(py::module_& module) {
  py::class_<Handle>(module, "Handle", py::module_local())
      .def_readwrite("n_threads", &Handle::n_threads)
      .def_readwrite("progress", &Handle::progress)
      .def_property_readonly(
          "shape",
          [](const Handle& x) {
            return std::visit(
                [](const auto& matrix) { return std::pair(matrix.rows(), matrix.cols()); },
                x.matrix);
          })
      .def("weigh", &weigh);
  module.def("dense32", &dense<float>).def("dense64", &dense<double>);
  module.def("csr32", &csr<float>).def("csr64", &csr<double>);
  module.def("stream32", &stream<float>).def("stream64", &stream<double>);
  module.def("file32", &file<float>).def("file64", &file<double>);
  module.def("dense_file32", &dense_file<float>).def("dense_file64", &dense_file<double>);
  module.def("vector_layout", &vector_layout);
  module.def("column_means", [](const Handle& x) {
    return call(
        x, [](const auto& matrix) { return mean_fills(matrix); },
        [](auto rules) {
          return py::make_tuple(to_array(std::move(rules.fills)),
                                to_array(std::move(rules.empty_columns)));
        });
  });
  module.def("column_moments", [](const Handle& x) {
    return call(
        x, [](const auto& matrix) { return column_moments(matrix); },
        [](Dense<double> moments) { return to_array(std::move(moments)); });
  });
  module.def("statistics", [](const Handle& x, bool center) {
    return call(
        x, [&](const auto& matrix) { return totals_of(matrix, center); },
        [](auto found) {
          return py::make_tuple(found.weight, found.sum_of_squares,
                                to_array(std::move(found.mean)));
        });
  });
}

}  // namespace rowspan::python
