// Passes over rows in other processes. Python only moves serialised requests and results; every
// kernel and merge is C++.
#include "binding.hpp"

namespace rowspan::python {
namespace {

using namespace detail;

// Rebuilds a pass, and its frame, from a serialised request.
template <class S>
std::unique_ptr<Pass<S>> deserialise_pass(std::string_view name, std::string_view request,
                                          Frame<S>& frame) {
  auto pass = make_pass<S>(name);
  Archive archive(request);
  archive(frame);
  pass->request(archive);
  return pass;
}

template <class S>
py::bytes serialise_result(Pass<S>& pass) {
  Archive archive;
  pass.result(archive);
  return {archive.bytes()};
}

// `rows` has shape, sparse, has_weights, reweighted(factors), and run(name, request, outputs),
// which returns the result, and rows or None.
template <class S>
class RemoteBackend final : public Backend<S> {
 public:
  explicit RemoteBackend(py::object rows)
      : shape_(rows.attr("shape").cast<std::pair<Index, Index>>()),
        sparse_(rows.attr("sparse").cast<bool>()),
        has_weights_(rows.attr("has_weights").cast<bool>()),
        rows_(std::move(rows)) {}
  ~RemoteBackend() override {
    const PyGILState_STATE state = PyGILState_Ensure();
    Py_XDECREF(rows_.release().ptr());
    PyGILState_Release(state);
  }
  RemoteBackend(const RemoteBackend&) = delete;
  RemoteBackend& operator=(const RemoteBackend&) = delete;

  Index rows() const override { return shape_.first; }
  Index cols() const override { return shape_.second; }
  bool sparse() const override { return sparse_; }
  bool random_access() const override { return false; }
  bool local() const override { return false; }
  bool has_weights() const override { return has_weights_; }
  int take_repeated_passes() override { return std::exchange(repeats_, 0); }

  std::shared_ptr<Backend<S>> run(Pass<S>& pass, const Frame<S>& frame, int number) override {
    if (number > 0) Scope::report({number, 0});
    const py::gil_scoped_acquire locked;
    // To save traffic, each chunk returns only twice its proportional part of a sample. If the
    // sample is concentrated in a few chunks, that is too few, and the pass is repeated without the
    // limit.
    py::object outputs = run_once(pass, frame, 2 / double(rows()));
    if (pass.sample_too_small()) {
      outputs = run_once(pass, frame, 0);
      ++repeats_;
    }
    if (number > 0) Scope::report({number, rows()});
    return pass.outputs() > 0 ? std::make_shared<RemoteBackend>(outputs) : nullptr;
  }

  std::shared_ptr<Backend<S>> reweighted(Backend<S>& factors) const override {
    const py::gil_scoped_acquire locked;
    return std::make_shared<RemoteBackend>(
        rows_.attr("reweighted")(static_cast<RemoteBackend&>(factors).rows_));
  }

 private:
  py::object run_once(Pass<S>& pass, Frame<S> frame, double sample_fraction) {
    frame.sample_fraction = sample_fraction;
    Archive request;
    request(frame);
    pass.request(request);
    const py::tuple answer =
        rows_.attr("run")(pass.name(), py::bytes(request.bytes()), pass.outputs());
    Archive result(answer[0].cast<std::string_view>());
    pass.result(result);
    return answer[1];
  }

  std::pair<Index, Index> shape_;
  bool sparse_, has_weights_;
  py::object rows_;
  int repeats_ = 0;
};

template <class S>
Handle remote(const py::object& rows) {
  return {Matrix<S>(std::shared_ptr<Backend<S>>(std::make_shared<RemoteBackend<S>>(rows))), rows};
}

// On a worker: one pass over one block, whose first row is row `first_row` of the matrix.
template <class S>
py::tuple run_block(const Handle& x, std::string_view name, std::string_view request,
                    Index first_row, const py::object& weights) {
  const auto& raw = std::get<RawRows<S>>(x.raw);
  const Vector<double> copied = weights.is_none() ? Vector<double>() : vector_from<double>(weights);
  Frame<S> frame;
  const auto pass = deserialise_pass<S>(name, request, frame);
  Dense<S> outputs = allocate<S>(raw.rows, pass->outputs());
  released(x, [&] {
    add_in_batches(
        *pass,
        {raw, &frame, first_row, copied.size() > 0 ? copied.data() : nullptr, outputs.data()}, 0);
  });
  return py::make_tuple(serialise_result(*pass), to_array(std::move(outputs)));
}

template <class S>
py::bytes merge_results(std::string_view name, std::string_view request,
                        const std::vector<std::string_view>& results) {
  std::unique_ptr<Pass<S>> sum;
  for (const std::string_view bytes : results) {
    Frame<S> frame;
    auto part = deserialise_pass<S>(name, request, frame);
    Archive archive(bytes);
    part->result(archive);
    if (sum) {
      sum->merge(*part);
    } else {
      sum = std::move(part);
    }
  }
  require(sum != nullptr, "there are no results to merge");
  return serialise_result(*sum);
}

}  // namespace

void bind_remote(py::module_& module) {
  module.def("remote32", &remote<float>).def("remote64", &remote<double>);
  module.def("run_block32", &run_block<float>).def("run_block64", &run_block<double>);
  module.def("merge_results32", &merge_results<float>)
      .def("merge_results64", &merge_results<double>);
}

}  // namespace rowspan::python
