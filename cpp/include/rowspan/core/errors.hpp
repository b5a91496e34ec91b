// Bad input throws std::invalid_argument; the two exceptions here cover the rest.
#pragma once

#include <new>
#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>

#include "rowspan/core/types.hpp"

namespace rowspan {

// A progress callback returned false.
class Cancelled : public std::runtime_error {
 public:
  Cancelled() : std::runtime_error("cancelled") {}
};

// A request was too large for this machine; what() gives its size.
class OutOfMemory : public std::bad_alloc {
 public:
  explicit OutOfMemory(const std::string& message) : message_(message) {}
  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // copies without throwing, unlike std::string
};

namespace detail {

template <class... Parts>
[[gnu::cold, gnu::noinline]] std::string join(const Parts&... parts) {
  std::ostringstream text;
  (text << ... << parts);
  return text.str();
}

template <class... Parts>
void require(bool condition, const Parts&... cause) {
  if (!condition) throw std::invalid_argument(join(cause...));
}

inline void require_at_least(const char* name, Index value, Index least) {
  require(value >= least, name, " must be at least ", least, ", got ", value);
}

inline void require_columns(Index cols, Index expected) {
  require(cols == expected, "X has ", cols, " columns, but ", expected, " were expected");
}

// `rows` is negative when it is not known yet.
inline void require_rank(const char* name, Index rank, Index rows, Index cols) {
  require_at_least(name, rank, 1);
  require(rows != 0, "X has no rows");
  require(cols != 0, "X has no columns");
  const Index limit = rows < 0 ? cols : std::min(rows, cols);
  require(rank <= limit, name, "=", rank, " is above the limit min(n, d) = ", limit);
}

inline void require_eps(double eps) {
  require(eps > 0 && eps < kInfinity, "eps must be positive and finite, got ", eps);
}

inline void require_trim(double trim) {
  require(trim >= 0 && trim <= 0.5, "trim must be from 0 to 0.5, got ", trim);
}

inline void require_exponent(double p) {
  require(p >= 1 && p < kInfinity, "p must be finite and at least 1, got ", p);
}

}  // namespace detail
}  // namespace rowspan
