// What the bindings need beyond the public interface. They are compiled once, for the baseline, so
// they must not hold any kernel. These are defined with the library, for each instruction set.
#pragma once

#include "rowspan/lowrank/common/components_view.hpp"
#include "rowspan/rowspan.hpp"

namespace rowspan::detail {

template <class S>
SingularTriplets<S> triplets_in_span(Dense<S> image, const Dense<S>& v);

template <class S>
std::optional<Indices> label_small_query(const Matrix<S>& x, Strided<S> centers);

// The two steps of outliers(). On Dask the first runs on each chunk.
template <class S>
Dense<S> outlier_distances(const Matrix<S>& x, const LowRank<S>& model);

template <class S>
Outliers outliers_among(const Dense<S>& distances, const LowRank<S>& fit, double level);

}  // namespace rowspan::detail

namespace rowspan::python {

double rtol_for(double tol);

// A new pass of the kind that has this name.
template <class S>
std::unique_ptr<detail::Pass<S>> make_pass(std::string_view name);

// The rules that read a NaN as its column's mean.
template <class S>
ColumnRules<S> mean_fills(Matrix<S> x);

// Two rows: each column's mean, and its sum of squares about that mean.
template <class S>
Dense<double> column_moments(const Matrix<S>& x);

struct Totals {
  double weight = 0, sum_of_squares = 0;
  Vector<double> mean;  // empty unless centred
};

// Checks the values, too.
template <class S>
Totals totals_of(Matrix<S> x, bool centre);

}  // namespace rowspan::python
