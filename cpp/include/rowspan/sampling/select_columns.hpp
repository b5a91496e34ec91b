// Column selection: row selection on the transpose. Memory: the span, size x n.
#pragma once

#include "rowspan/api/selection.hpp"
#include "rowspan/sampling/select_rows.hpp"

namespace rowspan {

template <class S>
Selection<S> select_columns(const Matrix<S>& matrix, const SelectOptions& options) {
  return detail::select_standardised(matrix, options, true);
}

}  // namespace rowspan
