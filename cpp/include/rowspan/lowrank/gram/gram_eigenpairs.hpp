// The eigenpairs of a Gram matrix G = XᵀX, each as accurate as G's entries allow, whatever the
// units of X's columns. The SVD and the streams both solve their Gram matrices here.
//
// An entry of G has a rounding error relative to the norms of its own two columns. The
// eigensolver's errors are relative to the largest eigenvalue, so one large column can hide all the
// others. The values that it hides are solved for again, from a Schur complement that lacks the
// large ones.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/lowrank/common/rounding.hpp"

namespace rowspan::detail {

struct GramMatrix {
  Dense<double> entries;                // the lower triangle
  double precision = kEpsilon<double>;  // of the products that made them
  // If given, G is entries + row rowᵀ. A large mean is held here, where it rounds no entry.
  Dense<double> row{};
};

struct GramEigenpairs : Spectrum {
  Vector<double> errors{};  // the rounding error of each value that has a vector
  double tail_error = 0;    // that of the sum of the values after the wanted ones
  bool consistent = true;   // whether G V = V Λ held in a check
};

struct Refinement {
  double largest = 0;     // of the diagonal of UᵀG U
  double eliminated = 0;  // the trace of CᵀΛ⁻¹C
};

// Solves again for the last vectors of `spectrum`, U, given `image` = G U. With the other vectors
// V, their values Λ and C = VᵀG U, the Schur complement UᵀG U - CᵀΛ⁻¹C has no large entries, so its
// eigenvalues are accurate. V and U are rotated to match.
inline Refinement refine_last(Spectrum& spectrum, Dense<double> u, const Dense<double>& image) {
  constexpr double kMinPivot = 16;  // relative to the row that it eliminates
  const Index done = spectrum.vectors.cols() - u.cols();
  Dense<double> v = left_columns(spectrum.vectors, done);
  const Dense<double> coupling = cross(v, image);
  Dense<double> multipliers = coupling, schur = cross(u, image);
  // Skip pivots at the level of rounding: dividing by one would rotate the vectors too far.
  for (Index t = 0; t < done; ++t) {
    const double pivot = spectrum.values[t];
    multipliers.row(t) *= pivot > kMinPivot * coupling.row(t).norm() ? 1 / pivot : 0;
  }
  const Dense<double> correction = cross(coupling, multipliers);
  const Refinement sizes{schur.diagonal().maxCoeff(), correction.trace()};
  schur = (schur + transposed(schur)) / 2 - correction;

  multiply_into(u, view(v), view(multipliers), Into::kSubtract);
  project_out(v, {view(u)});
  const Spectrum refined = eigenpairs(std::move(schur));
  u = multiply(u, refined.vectors);
  spectrum.vectors = side_by_side(view(v), view(u));
  spectrum.values.tail(u.cols()) = refined.values;
  return sizes;
}

class GramEigensolver {
 public:
  // `rtol` is the relative accuracy that is enough for each wanted value, and for the others' sum.
  GramEigensolver(GramMatrix& gram, Index wanted, double rtol)
      : gram_(gram), diagonal_(gram.entries.diagonal().cwiseMax(0)), wanted_(wanted), rtol_(rtol) {
    mirror_lower(gram.entries);
  }

  // All the values, and at least the wanted vectors.
  GramEigenpairs run(bool all_vectors = false) {
    constexpr double kCancelled = 1000;
    constexpr int kMaxLevels = 64;  // each gains five decades or more, and a double spans 600
    const Index size = diagonal_.size();
    solve(all_vectors ? size : wanted_);
    Index done = 0;
    for (int level = 0;; ++level) {
      const Index accepted = accept_from(done);
      // A Schur complement far below the terms that made it is inexact, and is worth forming again.
      const bool cancelled =
          done > 0 &&
          largest_term_ > kCancelled * found_.values.tail(size - done).cwiseAbs().maxCoeff();
      if (accepted == size || (accepted == done && !cancelled) || level == kMaxLevels) break;
      if (found_.vectors.cols() < size) {
        solve(size);
        continue;
      }
      done = accepted;
      Dense<double> u = copy_of(view(found_.vectors).col_range(done, size - done));
      const Dense<double> image = times(u);
      largest_term_ = refine_last(found_, std::move(u), image).largest;
    }
    if (done > 0) orthonormalize(found_.vectors);
    return std::move(found_);
  }

 private:
  Dense<double> times(const Dense<double>& block) const {
    Dense<double> image = multiply(gram_.entries, block);
    if (gram_.row.size() > 0)
      multiply_into(image, view(gram_.row).t(), view(multiply(gram_.row, block)), Into::kAdd);
    return image;
  }

  // Also checks G V = V Λ on a few random combinations of the vectors. G was formed from the data,
  // so each value is then ‖X v‖² up to G's rounding, and no pass is needed.
  void solve(Index count) {
    Dense<double> whole = gram_.entries;
    if (gram_.row.size() > 0) whole += cross(gram_.row, gram_.row);
    // The sums that made G leave a remainder of about this norm. ‖G‖² / trace is at most λ₁.
    const double trace = whole.trace();
    negligible_ = trace > 0 ? 16 * kEpsilon<double> * (whole / trace).squaredNorm() * trace : 0;
    found_ = {eigenpairs(std::move(whole), count, negligible_)};
    const Dense<double> probes = noise_matrix<double>(count, kPanel, Random());
    const Dense<double> residual =
        times(multiply(found_.vectors, probes)) -
        multiply(found_.vectors, Dense<double>(found_.values.head(count).asDiagonal() * probes));
    found_.consistent =
        (residual.array().abs() <= 1e-11 * std::abs(found_.values[0]) + 1e-290).all();
  }

  // Sets the errors of the values from `first` on, which were solved for together. Returns the
  // first that is worth solving for again, or the size of G if none is.
  Index accept_from(Index first) {
    // Solving again must be able to cut the error by this factor. Columns of one size never allow
    // it.
    constexpr double kWorthwhile = 1000;
    constexpr double kMinSolverRtol = 1e-10;
    const Index size = diagonal_.size(), known = found_.vectors.cols();
    const auto level = found_.values.tail(size - first).cwiseAbs();
    const double dropped = first == 0 ? negligible_ : 0;
    const double solver_error =
        8 * kEpsilon<double> * std::max(level.maxCoeff(), largest_term_) + dropped;
    const auto is_final = [&](double value, double entry_error) {
      return solver_error <=
             std::max(std::max(rtol_, kMinSolverRtol) * value, kWorthwhile * entry_error);
    };
    // In a cluster of values, the errors of the entries add up by a factor of √d.
    const double growth = 8 + std::sqrt(double(size)) / 2;
    const Vector<double> entry_errors =
        growth * gram_.precision * weighted_squares(found_.vectors, diagonal_);
    found_.errors.conservativeResize(known);
    found_.errors.tail(known - first) = entry_errors.tail(known - first).array() + solver_error;
    const double tail_entry_error =
        8 * gram_.precision * diagonal_outside(diagonal_, found_.vectors, wanted_);
    found_.tail_error =
        tail_entry_error + 8 * kEpsilon<double> * level.sum() + std::sqrt(double(size)) * dropped;

    // A value within its rounding error of zero takes none of the wanted places.
    Index t = 0, real = 0;
    for (; t < known && (t < first || is_final(found_.values[t], entry_errors[t])); ++t)
      real += found_.values[t] > found_.errors[t];
    const bool has_all = real >= wanted_ || t == known;
    return has_all && is_final(found_.values.tail(size - wanted_).sum(),
                               wanted_ < size ? tail_entry_error : kInfinity)
               ? size
               : t;
  }

  GramMatrix& gram_;
  Vector<double> diagonal_;
  Index wanted_;
  double rtol_;
  double negligible_ = 0;    // what the first solution may have dropped
  double largest_term_ = 0;  // in the latest Schur complement
  GramEigenpairs found_;
};

// Keeps `count` vectors, preferring those whose values are above their `floors`: a rounding error
// along huge columns can exceed a true value along small ones. Returns the floors of those kept.
inline Vector<double> keep_leading(Spectrum& spectrum, const Vector<double>& floors, Index count) {
  Indices order =
      descending_order(floors.size(), [&](Index t) { return spectrum.values[t] > floors[t]; });
  spectrum.values.head(floors.size()) = spectrum.values(order).eval();
  order.resize(count);
  spectrum.vectors = spectrum.vectors(Eigen::all, order).eval();
  return floors(order);
}

}  // namespace rowspan::detail
