// Threads, progress and cancellation for the calls made on this thread.
#pragma once

#include <functional>
#include <utility>

#include "rowspan/core/errors.hpp"

namespace rowspan {

struct Progress {
  int pass = 0;    // the pass over the caller's matrix that is under way, from 1
  Index rows = 0;  // rows of it done so far
};

struct ScopeOptions {
  int n_threads = 0;  // 0 takes OpenMP's default
  // Called often, on the calling thread only. Return false, or throw, to stop the call.
  std::function<bool(const Progress&)> progress{};
};

// Applies its options to every rowspan call on this thread while it lives.
class Scope {
 public:
  explicit Scope(ScopeOptions options)
      : options_(std::move(options)), outer_(std::exchange(current(), this)) {}
  ~Scope() { current() = outer_; }
  Scope(const Scope&) = delete;
  Scope& operator=(const Scope&) = delete;

  static int n_threads() { return current() ? current()->options_.n_threads : 0; }

  static void report(const Progress& progress) {
    if (current()) current()->progress_ = progress;
    poll();
  }

  static void poll() {
    Scope* scope = current();
    if (scope && scope->options_.progress && !scope->options_.progress(scope->progress_)) {
      throw Cancelled();
    }
  }

 private:
  static Scope*& current() {
    thread_local Scope* scope = nullptr;
    return scope;
  }

  ScopeOptions options_;
  Scope* outer_;
  Progress progress_;
};

}  // namespace rowspan
