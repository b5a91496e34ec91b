// How the threads of a parallel loop share its tasks, its errors and its cancellation.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <mutex>
#include <thread>

#include "rowspan/core/scope.hpp"

namespace rowspan::detail {

// A borrowed callable. It keeps the OpenMP regions out of templates, which halves compile time.
template <class... Args>
class FunctionRef {
 public:
  template <class F>
  FunctionRef(const F& function)  // NOLINT(google-explicit-constructor)
      : object_(&function),
        call_([](const void* object, Args... args) { (*static_cast<const F*>(object))(args...); }) {
  }
  void operator()(Args... args) const { call_(object_, args...); }

 private:
  const void* object_;
  void (*call_)(const void*, Args...);
};

// What the threads of one loop share: the next task, the flag that stops them all, and the
// exception of the earliest task, so that an error names the first bad row.
class Team {
 public:
  using Clock = std::chrono::steady_clock;

  // The tasks before `first` are done.
  Team(Index first, Index tasks) : tasks_(tasks), next_(first), done_(first) {}

  // Runs tasks until none is left. The calling thread then keeps watch for a cancellation.
  void work(int slot, FunctionRef<Index, int> step, const FunctionRef<Index, int>* merge) noexcept {
    Scope::stop_flag() = &stop_;
    for (Index task = next_++; task < tasks_; task = next_++) {
      attempt(task, [&] {
        Scope::poll();
        step(task, slot);
      });
      if (merge) {
        wait_until(task, slot);
        attempt(task, [&] { (*merge)(task, slot); });
      }
      ++done_;
    }
    if (slot == 0) wait_until(tasks_, slot);
    Scope::stop_flag() = nullptr;
  }

  // How long the calling thread has waited for the others' tasks.
  Clock::duration idle() const { return idle_; }

  void rethrow() const {
    if (error_) std::rethrow_exception(error_);
  }

 private:
  void attempt(Index task, FunctionRef<> step) noexcept {
    if (task >= failed_) return;
    try {
      step();
    } catch (const Stopped&) {  // NOLINT(bugprone-empty-catch)
    } catch (...) {
      const std::scoped_lock lock(mutex_);
      if (task < failed_) {
        failed_ = task;
        error_ = std::current_exception();
      }
    }
  }

  // Most waits are short. A long one gives up the core, which the awaited thread may need.
  void wait_until(Index count, int slot) noexcept {
    constexpr int kSpins = 2000, kYields = 200;
    constexpr std::chrono::microseconds kNap(50);
    if (done_ >= count) return;
    const Clock::time_point start = Clock::now();
    for (int turn = 0; done_ < count; turn += int(turn < kSpins + kYields)) {
      if (turn < kSpins) continue;
      if (turn < kSpins + kYields) {
        std::this_thread::yield();
        continue;
      }
      std::this_thread::sleep_for(kNap);
      if (slot == 0) attempt(-1, [] { Scope::poll(); });
    }
    if (slot == 0) idle_ += Clock::now() - start;
  }

  Index tasks_;
  std::atomic<Index> next_, done_, failed_{std::numeric_limits<Index>::max()};
  std::atomic<bool> stop_{false};
  Clock::duration idle_{};
  std::exception_ptr error_;
  std::mutex mutex_;
};

// A region ends only when all its threads have been scheduled. Where other programs hold the
// cores, that takes milliseconds, so the tasks that follow such a wait stay on one thread for a
// while. The results are the same either way.
class Crowding {
 public:
  using Clock = Team::Clock;

  static bool present() { return Clock::now() < state().until; }

  // How the calling thread spent a region. Uneven tasks alone seldom make it wait kIdleRatio times
  // as long as it works.
  static void note(Clock::duration worked, Clock::duration waited) {
    constexpr std::chrono::microseconds kLongWait(500);
    constexpr int kIdleRatio = 3;
    constexpr int kMostPause = 32;  // times the wait; it doubles while waits keep coming
    State& now = state();
    const Clock::time_point time = Clock::now();
    if (waited < kLongWait || waited < kIdleRatio * worked) return;
    now.pause = time - now.until < kMostPause * waited ? std::min(2 * now.pause, kMostPause) : 2;
    now.until = time + now.pause * std::min<Clock::duration>(waited, 16 * kLongWait);
  }

 private:
  struct State {
    Clock::time_point until;
    int pause = 1;
  };
  static State& state() {
    thread_local State value;
    return value;
  }
};

}  // namespace rowspan::detail
