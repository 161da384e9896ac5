// Lets idle threads share the parts of one round.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <thread>
#include <utility>

namespace oapca {

// The owner waits only for a part that a helper has begun, so it needs no helper to make progress.
class Crew {
 public:
  static constexpr int kMostParts = 8;
  using Job = void (*)(void* context, int part);

  // A tracker may stop at any row, so helpers are woken only once it has played so many rounds.
  void wake_after(std::int64_t rounds, std::function<void()> wake) {
    rounds_alone_ = rounds;
    wake_ = std::move(wake);
  }

  // For the owner: return when `job` has been done for every part.
  void each(int parts, Job job, void* context) {
    if (rounds_alone_-- == 0) wake_();
    job_ = job;
    context_ = context;
    for (int part = 0; part < parts; ++part) states_[part] = State::kReady;
    for (int part = 0; part < parts; ++part) take(part);
    for (int part = 0; part < parts; ++part) {
      while (states_[part] != State::kDone) std::this_thread::yield();
    }
  }

  // Helpers start from the far end, so that a part tends to stay in one core's cache.
  void help() {
    while (!is_dismissed_) {
      int part = kMostParts - 1;
      while (part >= 0 && !take(part)) --part;
      if (part < 0) std::this_thread::yield();
    }
  }

  void dismiss() { is_dismissed_ = true; }

 private:
  enum class State : std::uint8_t { kDone, kReady, kTaken };

  bool take(int part) {
    State expected = State::kReady;
    if (states_[part] != expected) return false;
    if (!states_[part].compare_exchange_strong(expected, State::kTaken)) return false;
    job_(context_, part);
    states_[part] = State::kDone;
    return true;
  }

  std::int64_t rounds_alone_ = 0;
  std::function<void()> wake_;
  Job job_ = nullptr;
  void* context_ = nullptr;
  std::array<std::atomic<State>, kMostParts> states_{};
  std::atomic<bool> is_dismissed_{false};
};

}  // namespace oapca
