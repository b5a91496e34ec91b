// What a fitted model says of each row, after filling its gaps. It may be a first pass, so it
// checks the values.
#pragma once

#include "rowspan/kernels/gaps/posterior.hpp"
#include "rowspan/matrix/matrix.hpp"

namespace rowspan::detail {

enum class Score : std::uint8_t {
  kCoordinates,
  kCoordinatesAndDistance,  // the orthogonal distance comes last
  kDistances,               // the score distance, then the orthogonal one
  kLogLikelihood,           // of the observed entries
};

// Outputs are in the units of the prepared rows, unless `in_frame_units`. One that would
// overflow is the largest finite number.
template <class S>
class RowScores final : public Pass<S> {
 public:
  Score wanted = Score::kCoordinates;
  bool in_frame_units = false;
  Dense<S> basis;             // d x k
  Vector<double> deviations;  // along its columns
  FactorModel model;          // empty if a NaN is an error

  void add(const Batch<S>& batch) override {
    if (!tables_ && model.cols() > 0)
      tables_ = std::make_unique<GapTables>(model, batch.frame->shift);
    const Vector<S> shifted = shift_times(batch.frame->shift, basis);
    std::vector<Workspace> spaces(thread_count());
    batch.scan(basis.cols() + 1, [&](const Block<S>& block, Index first, int slot) {
      Workspace& space = spaces[slot];
      bool has_gaps = false;
      // One sum over a contiguous block shows that all is well.
      const S* values = block.row(0);
      const bool clean = (block.sparse() || block.stride == block.cols) &&
                         std::isfinite(squared_norm(values, block.row(block.rows) - values));
      for (Index i = 0; !clean && i < block.rows; ++i) {
        if (std::isfinite(squared_norm(block.row(i), block.length(i)))) continue;
        require_finite(block, i, batch.first_row + first, tables_ != nullptr);
        has_gaps = tables_ != nullptr;
      }
      S* out = batch.outputs + first * outputs();
      if (wanted == Score::kLogLikelihood) {
        space.posteriors.solve(block, *tables_, false);
        copy_scaled(out, S(-0.5), space.posteriors.deviances.data(), block.rows);
        return;
      }
      space.missing.assign(block.rows, 0);
      const bool fills = has_gaps || (tables_ && model.coverage.minCoeff() == 0);
      score(fills ? filled(block, space) : block, shifted, in_frame_units ? 1 : batch.frame->scale,
            space, out);
    });
  }

  Index outputs() const override {
    return wanted == Score::kDistances       ? 2
           : wanted == Score::kLogLikelihood ? 1
                                             : basis.cols() + (wanted != Score::kCoordinates);
  }
  void merge(Pass<S>& /*later*/) override {}
  std::string_view name() const override { return "row scores"; }
  void request(Archive& archive) override {
    archive(wanted, in_frame_units, basis, deviations, model);
  }
  void result(Archive& /*archive*/) override {}

 private:
  struct Workspace {
    Posteriors posteriors;
    Scratch<S> values, coordinates;
    std::vector<double> residuals;
    Indices missing;  // each row's gaps in columns that the model knows
  };

  Block<S> filled(Block<S> block, Workspace& space) const {
    space.posteriors.solve(block, *tables_, false);
    S* target =
        space.values.get(block.sparse() ? block.offsets[block.rows] + 1 : block.rows * block.cols);
    const S* const start = target;
    if (block.sparse()) target += block.offsets[0];
    for (Index i = 0; i < block.rows; ++i) {
      block.for_entries(i, [&](Index j, S x) {
        const bool known = model.coverage[j] > 0;
        space.missing[i] += known && std::isnan(x);
        *target++ =
            known && !std::isnan(x) ? x : S(space.posteriors.expected(i, j, model, *tables_));
      });
    }
    block.values = start;
    block.stride = block.cols;
    return block;
  }

  void score(const Block<S>& block, const Vector<S>& shifted, double scale, Workspace& space,
             S* out) const {
    const Index rank = basis.cols(), width = outputs();
    const auto finite = [](double value) {
      constexpr double kLargest = std::numeric_limits<S>::max();
      return S(std::abs(value) < kLargest ? value : kLargest);
    };
    S* y = space.coordinates.get(block.rows * rank + 1);
    if (rank > 0) multiply_block(block, basis, shifted, y);
    space.residuals.assign(block.rows, 0);
    if (wanted != Score::kCoordinates && rank < block.cols)
      residuals_of(block, basis, y, space.residuals.data());
    const double unit = 1 / scale;
    const Vector<double> precisions = unit * deviations.cwiseInverse();
    for (Index i = 0; i < block.rows; ++i, y += rank, out += width) {
      if (wanted == Score::kDistances) {
        double sum = 0;
        for (Index t = 0; t < rank; ++t) sum += square(y[t] * precisions[t]);
        out[0] = finite(std::sqrt(sum));
      } else {
        for (Index t = 0; t < rank; ++t) out[t] = finite(y[t] * unit);
      }
      if (wanted == Score::kCoordinates) continue;
      // An imputed entry lies on the subspace. The noise that it lacks is added, so that rows with
      // and without gaps share one cutoff.
      const double unseen = double(std::min(space.missing[i], block.cols - rank)) * model.noise;
      out[width - 1] = finite(std::sqrt(space.residuals[i] + unseen) * unit);
    }
  }

  std::unique_ptr<GapTables> tables_;
};

}  // namespace rowspan::detail
