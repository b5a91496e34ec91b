// The posterior of the factors of each row of a block, given the entries that it has.
#pragma once

#include "rowspan/kernels/gaps/factor_model.hpp"
#include "rowspan/kernels/gaps/marked_sums.hpp"

namespace rowspan::detail {

// A block with gaps, as two blocks without. Both stay valid until the next read().
class MaskedBlock {
 public:
  Block<double> values;  // with the model's centre in each gap, and without a shift
  // A sparse 1 for each gap in a column that is not listed, and for each value in one that is.
  Block<double> mask;
  // For each row: Σ (x - centre)² / ψ over its observed entries, and the number of its gaps.
  std::vector<double> norms;
  Indices gaps;

  // A row of weight zero is read as the centre, since it may hold anything.
  template <class S>
  void read(const Block<S>& block, const GapTables& tables) {
    const Index first = block.sparse() ? block.offsets[0] : 0,
                size = block.sparse() ? block.offsets[block.rows] - first : block.rows * block.cols;
    double* target = copy_.get(size + 1);
    Column* marks = marks_.get(size + block.rows * std::ssize(tables.listed) + 1);
    offsets_.assign(block.rows + 1, 0);
    mask_offsets_.assign(block.rows + 1, 0);
    norms.resize(block.rows);
    gaps.resize(block.rows);
    for (Index i = 0; i < block.rows; ++i) {
      offsets_[i + 1] = offsets_[i] + block.length(i);
      copy_row(block, i, tables, target + offsets_[i]);
      mask_offsets_[i + 1] =
          mask_offsets_[i] + mark_row(block, i, tables, marks + mask_offsets_[i]);
    }
    ones_.resize(std::max<std::size_t>(ones_.size(), mask_offsets_.back() + 1), 1.0);
    values = {block.rows, block.cols, target, block.cols};
    if (block.sparse()) {
      values.offsets = offsets_.data();
      values.columns = block.columns + first;
    }
    mask = {block.rows, block.cols, ones_.data(), 0, mask_offsets_.data(), marks};
  }

 private:
  template <class S>
  void copy_row(const Block<S>& block, Index i, const GapTables& tables, double* target) {
    const double *centre = tables.centre.data(), *precisions = tables.precisions.data();
    const bool counts = block.weight(i) > 0;
    double norm = 0, missing = 0;
    if (block.sparse()) {
      norm = tables.centre_norm;
      block.for_entries(i, [&](Index j, double x) {
        missing += std::isnan(x);
        *target++ = x = std::isnan(x) || !counts ? centre[j] : x;
        norm += precisions[j] * x * (x - 2 * centre[j]);
      });
    } else {
      const S* row = block.row(i);
      Pack<double> norm_sums{}, gap_counts{};
      // V is a double or a pack of them.
      const auto filled = [&]<class V>(V x, V fill, V precision, V& sum, V& count) {
        const auto is_number = x == x;  // NOLINT(misc-redundant-expression)
        x = is_number ? x : fill;
        count += is_number ? V{} : V{} + 1;
        sum += precision * (x - fill) * (x - fill);
        return x;
      };
      Index j = 0;
      for (; j + kLanes<double> <= block.cols; j += kLanes<double>) {
        store(target + j, filled(load_as_doubles(row + j), load(centre + j), load(precisions + j),
                                 norm_sums, gap_counts));
      }
      norm = fold<double>(norm_sums, kPlus);
      missing = fold<double>(gap_counts, kPlus);
      for (; j < block.cols; ++j)
        target[j] = filled(double(row[j]), centre[j], precisions[j], norm, missing);
      if (!counts) std::copy_n(centre, block.cols, target);
    }
    norms[i] = counts ? norm : 0;
    gaps[i] = Index(missing);
  }

  template <class S>
  Index mark_row(const Block<S>& block, Index i, const GapTables& tables, Column* marks) const {
    const std::uint8_t* is_listed = tables.is_listed.data();
    if (gaps[i] == 0) return std::copy(tables.listed.begin(), tables.listed.end(), marks) - marks;
    Index count = 0;
    auto next = block.sparse() ? tables.listed.begin() : tables.listed.end();
    block.for_entries(i, [&](Index j, S x) {
      // The implicit zeros of a sparse row are observed.
      for (; next != tables.listed.end() && *next <= j; ++next) {
        if (*next < j) marks[count++] = *next;
      }
      marks[count] = Column(j);
      count += int(std::isnan(x)) ^ is_listed[j];
    });
    return std::copy(next, tables.listed.end(), marks + count) - marks;
  }

  Scratch<double> copy_;
  Scratch<Column> marks_;
  Indices offsets_, mask_offsets_;
  std::vector<double> ones_;
};

class Posteriors {
 public:
  MaskedBlock rows;
  Dense<double> factors;  // each row's expected factors
  // If asked for: the lower triangles of their covariances, with room for one more row.
  Dense<double> covariances;
  std::vector<double> deviances;  // -2 log-likelihood of the observed entries
  std::vector<double> residuals;  // Σ (x - fitted)² / ψ over them

  template <class S>
  void solve(const Block<S>& block, const GapTables& tables, bool with_covariances) {
    const Index rank = tables.rank, width = tables.terms.cols(), stride = triangle(rank + 1);
    rows.read(block, tables);
    factors.resize(block.rows, rank);
    covariances.resize(block.rows, stride);
    deviances.resize(block.rows);
    residuals.resize(block.rows);
    if (rank > 0) multiply_stored(rows.values, view(tables.projector), factors.data(), rank);
    marked_sums_.multiply(rows.mask, view(tables.terms), covariances.data(), stride);
    for (Index i = 0; i < block.rows; ++i) {
      add_scaled(row_of(factors, i), -1, tables.projected_centre.data(), rank);
      add_scaled(row_of(covariances, i), 1, tables.base.data(), width);
    }
    for (Index first = 0; first < block.rows; first += LaneCholesky::kSystems) {
      const Index count = std::min(LaneCholesky::kSystems, block.rows - first);
      cholesky_.factor(row_of(covariances, first), stride, count, rank, 1);
      const LaneCholesky::Lanes explained = cholesky_.solve(row_of(factors, first), rank);
      for (Index lane = 0, i = first; lane < count; ++lane, ++i) {
        const double distance = rows.norms[i] - explained[lane];
        deviances[i] = distance + cholesky_.log_determinant(lane) + covariances(i, width - 1);
        residuals[i] = distance - squared_norm(row_of(factors, i), rank);
      }
      if (with_covariances) cholesky_.invert(row_of(covariances, first), stride);
    }
  }

  // What the model expects at column j of row i, as the block would store it.
  double expected(Index i, Index j, const FactorModel& model, const GapTables& tables) const {
    return tables.centre[j] + dot(row_of(factors, i), row_of(model.loadings, j), tables.rank);
  }

 private:
  LaneCholesky cholesky_;
  MarkedSums marked_sums_;
};

}  // namespace rowspan::detail
