// The symmetric eigenproblem, by Householder reduction and the implicit QL algorithm: see Golub
// and Van Loan, "Matrix Computations". Eigen's solver uses one thread and cannot be cancelled.
#pragma once

#include <numeric>

#include "rowspan/linalg/products.hpp"

namespace rowspan::detail {

// Values in falling order, and a column of `vectors` for each.
struct Spectrum {
  Vector<double> values;
  Small vectors;
};

struct Tridiagonal {
  std::vector<double> diagonal, beside;  // beside[i] joins i and i + 1

  // For a matrix whose largest entry is about 1.
  bool splits_after(Index i) const {
    return std::abs(beside[i]) <=
           kEpsilon<double> / 2 * (std::abs(diagonal[i]) + std::abs(diagonal[i + 1]) + 0.125);
  }
};

// Turns x into the v for which I - v vᵀ sends x along its last axis, and returns where it lands.
inline double make_reflector(double* x, Index size) {
  const double last = x[size - 1], others = squared_norm(x, size - 1);
  if (others < 1e-280) {
    std::fill_n(x, size, 0.0);
    return last;
  }
  const double image = -std::copysign(std::sqrt(others + square(last)), last);
  x[size - 1] -= image;
  copy_scaled(x, 1 / std::sqrt(image * (image - last)), x, size);
  return image;
}

// Works up from the last row of the lower triangle, and leaves a reflector in each. One reading
// of the rows applies a step's update and forms the next step's product.
inline Tridiagonal tridiagonalize(Small& a) {
  const Index size = a.rows();
  Tridiagonal result{std::vector<double>(size), std::vector<double>(size)};
  std::vector<double> old_v(size), old_w(size);
  Small products(4, round_up(size, 8) + 8);
  for (Index last = size - 1; last >= 0; --last) {
    Scope::poll();
    double* v = row_of(a, last);
    const double *u = old_v.data(), *w = old_w.data();
    add_scaled(v, -u[last], w, last + 1);
    add_scaled(v, -w[last], u, last + 1);
    result.diagonal[last] = v[last];
    if (last == 0) break;
    result.beside[last - 1] = make_reflector(v, last);
    const Index parts = last > 256 ? products.rows() : 1;
    parallel_for(parts, [&](Index part, int) {
      const auto edge = [&](Index at) {
        return Index(double(last) * std::sqrt(double(at) / double(parts)));
      };
      double* p = row_of(products, part);
      std::fill_n(p, last, 0.0);
      for (Index i = edge(part); i < edge(part + 1); ++i) {
        double* row = row_of(a, i);
        const double ui = u[i], wi = w[i], vi = v[i];
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (Index j = 0; j < i; ++j) {
          const double entry = row[j] -= ui * w[j] + wi * u[j];
          sum += entry * v[j];
          p[j] += entry * vi;
        }
        p[i] += sum + (row[i] -= 2 * ui * wi) * vi;
      }
    });
    for (Index part = 1; part < parts; ++part)
      add_scaled(products.data(), 1, row_of(products, part), last);
    add_scaled(products.data(), -dot(products.data(), v, last) / 2, v, last);
    std::copy_n(products.data(), last, old_w.data());
    std::copy_n(v, last, old_v.data());
  }
  return result;
}

// An orthogonal matrix, cut into strips of rows. Its columns are mixed within each strip alone.
class OrthogonalStrips {
 public:
  // The product of the reflectors that tridiagonalize() left.
  explicit OrthogonalStrips(const Small& reflectors)
      : size_(reflectors.rows()),
        strips_(zeros<double>(ceil_div(size_, kHeight), size_ * kHeight)) {
    for (Index i = 0; i < size_; ++i) at(i, i) = 1;
    for_strips([&](double* strip) {
      for (Index length = size_ - 1; length > 0; --length)
        reflect(strip, row_of(reflectors, length), length);
    });
  }

  double& at(Index i, Index j) { return strips_(i / kHeight, j * kHeight + i % kHeight); }

  // Mixes columns j and j + 1, once flush() is called.
  void rotate(Index j, double cosine, double sine) {
    waiting_.push_back({j, cosine, sine});
    if (waiting_.size() == 1 << 15) flush();
  }

  void flush() {
    for_strips([&](double* strip) {
      // A sweep goes down the columns, so the one that two rotations share stays in registers.
      for (auto next = waiting_.begin(); next != waiting_.end();) {
        Index j = next->column;
        Pack<double> right[kPacks];
        std::memcpy(right, strip + (j + 1) * kHeight, sizeof right);
        for (; next != waiting_.end() && next->column == j; ++next, --j) {
          const double cosine = next->cosine, sine = next->sine;
#pragma GCC unroll 4
          for (Index p = 0; p < kPacks; ++p) {
            double* pair = strip + j * kHeight + p * kLanes<double>;
            const Pack<double> left = load(pair);
            store(pair + kHeight, sine * left + cosine * right[p]);
            right[p] = cosine * left - sine * right[p];
          }
        }
        std::memcpy(strip + (j + 1) * kHeight, right, sizeof right);
      }
    });
    waiting_.clear();
  }

 private:
  static constexpr Index kPacks = 4, kHeight = kPacks * kLanes<double>;

  struct Rotation {
    Index column;
    double cosine, sine;
  };

  void for_strips(FunctionRef<double*> work) {
    parallel_ranges(strips_.rows(), size_ > 64 ? 1 : size_, [&](Index begin, Index end) {
      for (Index strip = begin; strip < end; ++strip) work(row_of(strips_, strip));
    });
  }

  static void reflect(double* strip, const double* v, Index length) {
    Pack<double> sums[kPacks] = {};
    for (Index j = 0; j < length; ++j) {
#pragma GCC unroll 4
      for (Index p = 0; p < kPacks; ++p)
        sums[p] += v[j] * load(strip + j * kHeight + p * kLanes<double>);
    }
    for (Index j = 0; j < length; ++j) {
      const double factor = v[j];
#pragma GCC unroll 4
      for (Index p = 0; p < kPacks; ++p) {
        double* target = strip + j * kHeight + p * kLanes<double>;
        store(target, load(target) - factor * sums[p]);
      }
    }
  }

  Index size_;
  Small strips_;
  std::vector<Rotation> waiting_;
};

// One QL step on rows [first, last], with Wilkinson's shift.
inline void ql_step(Tridiagonal& t, Index first, Index last, OrthogonalStrips& vectors) {
  auto& [d, e] = t;
  const double gap = (d[first + 1] - d[first]) / (2 * e[first]);
  double pivot = d[last] - d[first] + e[first] / (gap + std::copysign(std::hypot(gap, 1.0), gap));
  double sine = 1, cosine = 1, moved = 0;
  for (Index i = last - 1; i >= first; --i) {
    const double bulge = sine * e[i], kept = cosine * e[i];
    const double squared = square(bulge) + square(pivot);
    const double radius = e[i + 1] =
        squared > 1e-280 ? std::sqrt(squared) : std::hypot(bulge, pivot);
    sine = radius > 0 ? bulge / radius : 0;
    cosine = radius > 0 ? pivot / radius : 1;
    const double lower = d[i + 1] - moved, mix = (d[i] - lower) * sine + 2 * cosine * kept;
    moved = sine * mix;
    d[i + 1] = lower + moved;
    pivot = cosine * mix - kept;
    vectors.rotate(i, cosine, sine);
  }
  d[first] -= moved;
  e[first] = pivot;
  e[last] = 0;
}

// Eigenvalues and eigenvectors, from the lower triangle.
inline Spectrum eigenpairs(Small symmetric) {
  const Index size = symmetric.rows();
  if (size == 0) return {};
  require_memory(size, size, 4 * sizeof(double));
  const double scale = std::max(symmetric.cwiseAbs().maxCoeff(), 1e-300);
  symmetric /= scale;
  Tridiagonal t = tridiagonalize(symmetric);
  OrthogonalStrips vectors(symmetric);
  for (Index first = 0, steps = 0; first < size;) {
    Index last = first;
    while (last + 1 < size && !t.splits_after(last)) ++last;
    if (last == first) {
      ++first;
    } else if (++steps > 30 * size) {
      throw std::runtime_error("an eigenproblem did not converge");
    } else {
      ql_step(t, first, last, vectors);
    }
  }
  vectors.flush();
  Indices order(size);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index a, Index b) {
    return std::pair(-t.diagonal[a], a) < std::pair(-t.diagonal[b], b);
  });
  Spectrum result{Vector<double>(size), std::move(symmetric)};
  for (Index i = 0; i < size; ++i) {
    result.values[i] = scale * t.diagonal[order[i]];
    for (Index j = 0; j < size; ++j) result.vectors(i, j) = vectors.at(i, order[j]);
  }
  return result;
}

}  // namespace rowspan::detail
