// Products of in-memory matrices, on all threads.
#pragma once

#include "rowspan/core/random.hpp"
#include "rowspan/kernels/block_products.hpp"
#include "rowspan/kernels/thin_products.hpp"

namespace rowspan::detail {

// How many rows make a task large enough to be worth a thread.
inline Index grain_for(Index work_per_row) {
  return round_up(std::max<Index>((Index{1} << 22) / std::max<Index>(work_per_row, 1), 96), 24);
}

template <class S>
void multiply_into(Dense<S>& c, Strided<S> a, Strided<S> b, Into into) {
  parallel_ranges(a.rows, grain_for(a.cols * b.cols), [&](Index begin, Index end) {
    gemm(a.row_range(begin, end - begin), b, row_of(c, begin), c.cols(), into);
  });
}

// The matrix [A₁ A₂ …], as views of its tall blocks.
template <class S>
using Panels = std::vector<Strided<S>>;

// Whether the kernels for thin blocks apply: every panel is contiguous, and has this thin width.
template <class S>
bool all_thin(const Panels<S>& panels, Index width) {
  return is_thin<S>(width) &&
         std::all_of(panels.begin(), panels.end(), [&](const Strided<S>& panel) {
           return panel.cols == width && panel.row_stride == width && panel.col_stride == 1;
         });
}

// Cuts thin panels into pieces of rows that fit the first-level cache, and those into tasks.
struct ThinTasks {
  Index piece, grain;

  ThinTasks(Index width, Index panels)
      : piece(2048 / width), grain(piece * ceil_div(32, panels + 1)) {}
};

// c may be the only panel.
template <class S>
void multiply_thin_into(Dense<S>& c, const Panels<S>& a, const Dense<S>& b, Into into) {
  const ThinTasks tasks(c.cols(), std::ssize(a));
  parallel_ranges(c.rows(), tasks.grain, [&](Index begin, Index end) {
    with_power_of_two<std::min(kMaxThinWidth, kLanes<S>)>(c.cols(), [&](auto width) {
      for (Index first = begin; first < end; first += tasks.piece) {
        for (Index p = 0; p < std::ssize(a); ++p)
          thin_product<S, width()>(a[p].data + first * width(), row_of(b, p * width()),
                                   std::min(tasks.piece, end - first), row_of(c, first),
                                   p > 0 && into == Into::kOverwrite ? Into::kAdd : into);
      }
    });
  });
}

template <class S>
void multiply_into(Dense<S>& c, const Panels<S>& a, const Dense<S>& b, Into into) {
  if (all_thin(a, c.cols())) return multiply_thin_into(c, a, b, into);
  // Few enough rows that their part of c stays in the cache across all the panels.
  const Index grain = c.cols() <= kShortRow ? 768 : 192;
  // Thin panels give products a short inner dimension. For a wide c it pays to concatenate them.
  const bool concatenate = a.size() > 1 && a.back().cols < std::max(c.cols() / 2, kPanel);
  parallel_ranges(
      c.rows(), c.rows() * b.size() < 1 << 20 ? c.rows() : grain, [&](Index begin, Index end) {
        thread_local PerThread<Scratch<S>> scratch;
        const Index rows = end - begin, stride = b.rows() + kPanel;
        S* joined = concatenate ? scratch->get(rows * stride) : nullptr;
        for (Index at = 0; const Strided<S>& panel : a) {
          if (concatenate) {
            copy_rows(panel.row_range(begin, rows), joined + at, stride);
          } else {
            gemm(panel.row_range(begin, rows), view(b).row_range(at, panel.cols), row_of(c, begin),
                 c.cols(), at > 0 && into == Into::kOverwrite ? Into::kAdd : into);
          }
          at += panel.cols;
        }
        if (concatenate)
          gemm(Strided<S>{joined, rows, b.rows(), stride, 1}, view(b), row_of(c, begin), c.cols(),
               into);
      });
}

// c += a b for a symmetric product, without most of its upper triangle; mirror_lower fills that.
template <class S>
void add_lower_into(Dense<S>& c, Strided<S> a, Strided<S> b) {
  parallel_ranges(a.rows, 96, [&](Index begin, Index end) {
    gemm(a.row_range(begin, end - begin), b.col_range(0, end), row_of(c, begin), c.cols(),
         Into::kAdd);
  });
}

template <class S>
Dense<S> multiply(Strided<S> a, Strided<S> b) {
  Dense<S> c = allocate<S>(a.rows, b.cols);
  multiply_into(c, a, b, Into::kOverwrite);
  return c;
}

template <class S>
Dense<S> multiply(const Dense<S>& a, const Dense<S>& b) {
  return multiply(view(a), view(b));
}

template <class S>
Dense<S> multiply(const Block<S>& x, const Dense<S>& q) {
  Dense<S> y = allocate<S>(x.rows, q.cols());
  const Vector<S> shifted = shift_times(x.shift, q);
  parallel_ranges(x.rows, x.sparse() ? 96 : grain_for(4 * q.size()), [&](Index begin, Index end) {
    multiply_block(x.slice(begin, end - begin), q, shifted, row_of(y, begin));
  });
  return y;
}

// xᵀ y for the stored entries of x.
template <class S>
Dense<S> multiply_transposed(const Block<S>& x, const Dense<S>& y) {
  if (!x.sparse()) return multiply(x.dense().t(), view(y));
  Dense<S> z = zeros<S>(x.cols, y.cols());
  for_column_ranges(
      x, [&](ColumnRange range) { add_transposed(x, y.data(), y.cols(), z.data(), range); });
  return z;
}

// a = a b in place, for an upper triangular b.
template <class S>
void multiply_by_upper(Dense<S>& a, const Dense<S>& b) {
  if (is_thin<S>(a.cols())) return multiply_thin_into(a, {view(a)}, b, Into::kOverwrite);
  constexpr Index kWidth = 64;
  const Index size = b.cols();
  parallel_ranges(a.rows(), grain_for(b.size()), [&](Index begin, Index end) {
    thread_local PerThread<Scratch<S>> scratch;
    S* product = scratch->get((end - begin) * size);
    for (Index j = 0; j < size; j += kWidth) {
      const Index depth = std::min(j + kWidth, size);
      gemm(view(a).row_range(begin, end - begin).col_range(0, depth),
           view(b).row_range(0, depth).col_range(j, depth - j), product + j, size);
    }
    std::copy_n(product, (end - begin) * size, row_of(a, begin));
  });
}

template <class S>
Dense<double> thin_cross(const Panels<S>& a, Strided<S> b) {
  const ThinTasks tasks(b.cols, std::ssize(a));
  Dense<double> sum = Dense<double>::Zero(std::ssize(a) * b.cols, b.cols);
  // A row for each task, with a cache line to spare against false sharing.
  Dense<double> partials = Dense<double>::Zero(ceil_div(b.rows, tasks.grain), sum.size() + 8);
  parallel_ranges(b.rows, tasks.grain, [&](Index begin, Index end) {
    with_power_of_two<std::min(kMaxThinWidth, kLanes<S>)>(b.cols, [&](auto width) {
      for (Index first = begin; first < end; first += tasks.piece) {
        for (Index p = 0; p < std::ssize(a); ++p)
          add_thin_cross<S, width()>(a[p].data + first * width(), b.data + first * width(),
                                     std::min(tasks.piece, end - first),
                                     row_of(partials, begin / tasks.grain) + p * width() * width());
      }
    });
  });
  for (Index task = 0; task < partials.rows(); ++task)
    add_scaled(sum.data(), 1, row_of(partials, task), sum.size());
  return sum;
}

// aᵀ b for two tall matrices, summed across tasks in double.
template <class S>
Dense<double> cross(const Panels<S>& a, Strided<S> b) {
  if (all_thin(a, b.cols) && b.row_stride == b.cols && b.col_stride == 1) return thin_cross(a, b);
  const bool symmetric = a.size() == 1 && a[0].data == b.data && a[0].cols == b.cols;
  Index cols = 0;
  for (const Strided<S>& panel : a) cols += panel.cols;
  Dense<double> sum = zeros<double>(cols, b.cols);
  const Tasks tasks(b.rows, cols * b.cols);
  std::vector<Dense<S>> partials(thread_count());
  parallel_reduce(
      tasks.count(),
      [&](Index task, int slot) {
        partials[slot].setZero(cols, b.cols);
        for (Index at = 0; const Strided<S>& panel : a) {
          for (Index first = tasks.begin(task); first < tasks.end(task); first += 96) {
            const Index count = std::min<Index>(96, tasks.end(task) - first);
            const Strided<S> left = panel.row_range(first, count),
                             right = b.row_range(first, count);
            if (symmetric) {
              add_lower_product(left, right, partials[slot].data(), b.cols);
            } else {
              gemm(left.t(), right, row_of(partials[slot], at), b.cols, Into::kAdd);
            }
          }
          at += panel.cols;
        }
      },
      [&](Index, int slot) { add_scaled(sum.data(), 1, partials[slot].data(), sum.size()); });
  if (symmetric) mirror_lower(sum);
  return sum;
}

template <class S>
Dense<double> cross(Strided<S> a, Strided<S> b) {
  return cross(Panels<S>{a}, b);
}

template <class S>
Dense<double> cross(const Dense<S>& a, const Dense<S>& b) {
  return cross(view(a), view(b));
}

template <class S>
Dense<S> copy_of(Strided<S> source) {
  Dense<S> copy = allocate<S>(source.rows, source.cols);
  parallel_ranges(
      source.rows, std::max<Index>(64, (1 << 18) / (source.cols + 1)), [&](Index begin, Index end) {
        copy_rows(source.row_range(begin, end - begin), row_of(copy, begin), source.cols);
      });
  return copy;
}

template <class S>
Dense<S> transposed(const Dense<S>& matrix) {
  return copy_of(view(matrix).t());
}

template <class S>
Dense<S> left_columns(const Dense<S>& matrix, Index count) {
  return copy_of(view(matrix).col_range(0, count));
}

template <class S>
Dense<S> top_rows(const Dense<S>& matrix, Index count) {
  return copy_of(view(matrix).row_range(0, count));
}

template <class S>
Dense<S> side_by_side(Strided<S> left, Strided<S> right) {
  Dense<S> both = allocate<S>(right.rows, left.cols + right.cols);
  parallel_ranges(both.rows(), 4096, [&](Index begin, Index end) {
    S* target = row_of(both, begin);
    if (left.cols > 0) copy_rows(left.row_range(begin, end - begin), target, both.cols());
    copy_rows(right.row_range(begin, end - begin), target + left.cols, both.cols());
  });
  return both;
}

// Adds columns of zeros until there are at least `count`.
template <class S>
void pad_columns(Dense<S>& matrix, Index count) {
  if (matrix.cols() < count)
    matrix = side_by_side(view(matrix), view(zeros<S>(matrix.rows(), count - matrix.cols())));
}

template <class T, class S>
Dense<T> converted(const Dense<S>& matrix, double factor = 1) {
  Dense<T> result = allocate<T>(matrix.rows(), matrix.cols());
  parallel_ranges(matrix.size(), 1 << 18, [&](Index begin, Index end) {
#pragma omp simd
    for (Index e = begin; e < end; ++e) result.data()[e] = T(factor * matrix.data()[e]);
  });
  return result;
}

template <class S>
double sum_of_squares(const Dense<S>& matrix) {
  double sum = 0;
  for (Index e = 0; e < matrix.size(); ++e) sum += square(matrix.data()[e]);
  return sum;
}

template <class S>
Dense<S> gaussian_matrix(Index rows, Index cols, Random random) {
  Dense<S> matrix = allocate<S>(rows, cols);
  parallel_ranges(rows, 256, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) random.normals(i, row_of(matrix, i), cols);
  });
  return matrix;
}

// Independent uniform entries from -1 to 1, several times cheaper than normal ones.
template <class S>
Dense<S> noise_matrix(Index rows, Index cols, Random random) {
  Dense<S> matrix = allocate<S>(rows, cols);
  // A draw gives eight entries, so shorter rows share one.
  const Index length = cols > 0 && cols < 8 ? 8 : cols, size = matrix.size();
  parallel_ranges(cols > 0 ? ceil_div(size, length) : 0, 1024, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      S* row = matrix.data() + i * length;
      const Index count = std::min(length, size - i * length);
      for (Index j = 0; j < count; j += 8) {
        const RandomWords bits = random.words(i, j / 8);
        for (Index b = 0; b < 8 && j + b < count; ++b)
          row[j + b] = (S(bits[b / 2] >> (b % 2 * 16) & 0xFFFF) - S(32767.5)) / 32768;
      }
    }
  });
  return matrix;
}

}  // namespace rowspan::detail
