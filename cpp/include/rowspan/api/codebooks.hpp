// Product quantisers: Jégou, Douze and Schmid, "Product Quantization for Nearest Neighbor Search".
#pragma once

#include <optional>

#include "rowspan/matrix/matrix.hpp"

namespace rowspan {

struct CodebookOptions {
  Index n_codebooks = 0;           // equal groups of consecutive columns
  Index n_clusters = 256;          // centres in each; at most 65,536, and at most the rows
  int max_iter = 300;              // as for k-means
  std::optional<double> tol{};     // as for k-means
  std::uint64_t random_state = 0;  // the seed
};

template <class S>
struct Codebooks {
  Dense<S> centers;  // n_clusters() rows for each codebook, one codebook after another
  Index n_codebooks = 0;
  double cost = 0;        // the weighted sum of each row's squared distance to its decoded codes
  int passes = 0;         // over the rows
  bool converged = true;  // false if some codebook stopped at max_iter

  Index n_clusters() const { return centers.rows() / std::max<Index>(n_codebooks, 1); }
  Index width() const { return centers.cols(); }
};

// The k-means centres of each group of columns.
template <class S>
Codebooks<S> codebooks(const Matrix<S>& matrix, const CodebookOptions& options);

// Each row's nearest centre in each codebook: rows x n_codebooks. Code is std::uint8_t, for up to
// 256 clusters, or std::uint16_t.
template <class Code = std::uint8_t, class S>
Dense<Code> encode(const Matrix<S>& matrix, const Codebooks<S>& books);

// The rows that the codes stand for.
template <class Code, class S>
Dense<S> decode(const Dense<Code>& codes, const Codebooks<S>& books) {
  const Index count = books.n_clusters(), width = books.width();
  detail::require(codes.cols() == books.n_codebooks, "codes has ", codes.cols(), " columns, but ",
                  books.n_codebooks, " were expected");
  Dense<S> rows = detail::allocate<S>(codes.rows(), codes.cols() * width);
  for (Index e = 0; e < codes.size(); ++e) {
    const auto code = Index(codes.data()[e]);
    detail::require(code >= 0 && code < count, "codes must be from 0 to ", count - 1);
    std::copy_n(&books.centers(e % codes.cols() * count + code, 0), width, rows.data() + e * width);
  }
  return rows;
}

}  // namespace rowspan
