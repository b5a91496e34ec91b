// The least-squares flats for a given partition of rows in memory: one SVD for each group.
#pragma once

#include "rowspan/cluster/common/seeding.hpp"
#include "rowspan/lowrank/svd.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

// Rows with a negative label are left out, and a flat without rows goes through the origin. An
// `rtol` of zero asks for working precision.
template <class S>
FlatSet<S> fit_flats(const Block<S>& rows, const Vector<double>& weights, const Indices& labels,
                     Index count, Index dim, bool affine, double rtol) {
  std::vector<Indices> members(count);
  for (Index i = 0; i < rows.rows; ++i) {
    if (labels[i] >= 0 && weights[i] > 0) members[labels[i]].push_back(i);
  }
  FlatSet<S> flats = zero_flats<S>(count, rows.cols, dim, affine);
  const Matrix<S> all = borrowed_matrix(rows);
  constexpr Index kMinParallelValues = 1 << 12;
  const Index grain = rows.rows * rows.cols < kMinParallelValues ? count : 1;
  parallel_ranges(count, grain, [&](Index begin, Index end) {
    for (Index f = begin; f < end; ++f) {
      LowRank<S> fit;
      fit.components.resize(0, rows.cols);
      fit.mean.setZero(rows.cols);
      if (const Index size = std::ssize(members[f]); size > 0) {
        Vector<double> member_weights(size);
        for (Index m = 0; m < size; ++m) member_weights[m] = weights[members[f][m]];
        SvdOptions options{
            .rank = std::clamp<Index>(dim, 1, size), .center = affine, .method = SvdMethod::kExact};
        if (rtol > 0) std::tie(options.method, options.rtol) = std::pair(SvdMethod::kAuto, rtol);
        fit =
            svd(local_matrix(gather(all, members[f])).weighted(std::move(member_weights)), options);
      }
      flats.centers.row(f) = fit.mean.transpose();
      write_basis(block_of(fit.components), dim, row_of(flats.bases, f * dim));
    }
  });
  return flats;
}

}  // namespace rowspan::detail
