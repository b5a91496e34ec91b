// Random numbers addressed by seed, purpose and position: Philox4x32-10, from Salmon, Moraes,
// Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3".
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <numbers>
#include <span>
#include <string_view>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

using RandomWords = std::array<std::uint32_t, 4>;

class Random {
 public:
  explicit Random(std::uint64_t key = 0) : key_(key) {}
  std::uint64_t key() const { return key_; }

  RandomWords words(std::uint64_t position, std::uint64_t lane = 0) const {
    std::uint32_t a = low(position), b = high(position), c = low(lane), d = high(lane);
    std::uint32_t key0 = low(key_), key1 = high(key_);
#pragma GCC unroll 10
    for (int round = 0; round < 10; ++round) {
      const std::uint64_t first = std::uint64_t{0xD2511F53} * a;
      const std::uint64_t second = std::uint64_t{0xCD9E8D57} * c;
      a = high(second) ^ b ^ key0;
      c = high(first) ^ d ^ key1;
      b = low(second);
      d = low(first);
      key0 += 0x9E3779B9;
      key1 += 0xBB67AE85;
    }
    return {a, b, c, d};
  }

  // An independent generator for one purpose, and for one round of it.
  Random fork(std::string_view purpose, std::uint64_t round = 0) const {
    std::uint64_t hash = 0xCBF29CE484222325;  // FNV-1a
    for (const char letter : purpose) hash = (hash ^ std::uint8_t(letter)) * 0x100000001B3;
    return Random(joined(words(round, hash)));
  }

  // In the open interval (0, 1).
  double uniform(std::uint64_t position, std::uint64_t lane = 0) const {
    return (double(joined(words(position, lane)) >> 12) + 0.5) * 0x1p-52;
  }

  // uniform() at successive positions, across the vector lanes. Clang cannot vectorise this loop,
  // and warns if it is told to.
  void uniforms(std::uint64_t first, double* out, Index count) const {
    const Random random = *this;
#ifndef __clang__
#pragma omp simd
#endif
    for (Index i = 0; i < count; ++i) out[i] = random.uniform(first + i);
  }

  // Standard normal values for one position, by Box and Muller's transform.
  template <class S>
  void normals(std::uint64_t position, S* out, Index count) const {
    for (Index j = 0; j < count; j += 4) {
      const RandomWords bits = words(position, j / 4);
      for (Index pair = 0; pair < 4 && j + pair < count; pair += 2) {
        const float radius = std::sqrt(-2 * std::log(unit(bits[pair])));
        const float angle = 2 * std::numbers::pi_v<float> * unit(bits[pair + 1]);
        out[j + pair] = radius * std::cos(angle);
        if (j + pair + 1 < count) out[j + pair + 1] = radius * std::sin(angle);
      }
    }
  }

  // Values of plus or minus `size` for one position; value j is bit j of its words.
  template <class S>
  void signs(std::uint64_t position, S* out, Index count, S size = 1) const {
    for (Index j = 0; j < count; j += 128) {
      const RandomWords bits = words(position, j / 128);
      for (Index b = 0; b < 128 && j + b < count; ++b) {
        out[j + b] = size * S(1 - 2 * int(bits[b / 32] >> (b % 32) & 1));
      }
    }
  }

 private:
  static std::uint32_t low(std::uint64_t x) { return static_cast<std::uint32_t>(x); }
  static std::uint32_t high(std::uint64_t x) { return static_cast<std::uint32_t>(x >> 32); }
  static std::uint64_t joined(const RandomWords& w) { return std::uint64_t{w[1]} << 32 | w[0]; }
  static float unit(std::uint32_t bits) { return (float(bits >> 9) + 0.5F) * 0x1p-23F; }

  std::uint64_t key_;
};

// Successive draws, for serial code.
class RandomStream {
 public:
  explicit RandomStream(Random random) : random_(random) {}
  double uniform() { return random_.uniform(position_++); }
  double exponential() { return -std::log(uniform()); }
  Index below(Index bound) { return static_cast<Index>(uniform() * double(bound)); }

  // An index with probability proportional to its step in `cumulative`.
  Index pick(std::span<const double> cumulative) {
    const double target = uniform() * cumulative.back();
    return std::lower_bound(cumulative.begin(), cumulative.end(), target) - cumulative.begin();
  }

 private:
  Random random_;
  std::uint64_t position_ = 0;
};

}  // namespace rowspan::detail
