// The entry from XLA: picks an instruction set, and spreads the runs over threads.
#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <exception>
#include <memory>
#include <string>
#include <utility>

#include "call.h"
#include "kernel.h"
#include "xla/ffi/api/ffi.h"

namespace oapca {
namespace {

struct InstructionSet {
  bool (*play)(const Shape&, const Run*, int) noexcept;
  int bytes;
};

// The widest that this processor has, among those whose vectors are no longer than `bytes`.
InstructionSet widest([[maybe_unused]] Index bytes) {
#if defined(__x86_64__)
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                          __builtin_cpu_supports("avx512vl");
  if (bytes >= 64 && has_avx2 && has_avx512) return {avx512::play, 64};
  if (bytes >= 32 && has_avx2) return {avx2::play, 32};
#endif
  return {plain::play, 16};
}

// A call cut into tasks, which any thread may take. The one that ends the last task tells XLA, so
// no thread ever waits for one that has yet to start. A lone pool of long rows has a crew instead.
class Work {
 public:
  Work(Call call, InstructionSet set) : call_(std::move(call)), set_(set) {
    const Shape& shape = call_.shape();
    const Index width = set.bytes / (shape.is_double ? 8 : 4);
    const bool fits = !shape.has_pool() && !shape.has_frames() && shape.fits_in_lanes();
    width_ = fits ? width : 1;
    // Runs that would leave most of a vector idle are played one by one.
    groups_ = call_.size() / width_ + (2 * (call_.size() % width_) > width_ ? 1 : 0);
    tasks_ = groups_ + std::max<Index>(call_.size() - groups_ * width_, 0);
    left_ = tasks_;
    has_crew_ = tasks_ == 1 && shape.has_pool() && !shape.fits_in_lanes();
    if (tasks_ == 0) done.SetAvailable();
  }

  // Do what can be done in this thread. `wake` takes how many others are worth waking to `help`.
  template <class Wake>
  void lead(Wake wake) {
    const Shape& shape = call_.shape();
    const Index round = (shape.has_pool() ? kMembers : 1) * shape.rank * shape.rank *
                        (shape.columns + kSolverColumns);
    if (has_crew_) {
      crew_.wake_after(kCrewProducts / round, [wake] { wake(kMembers - 1); });
    } else if (tasks_ > 1 && shape.rounds * round > kSharedProducts / call_.size()) {
      wake(tasks_ - 1);
    }
    take_part();
  }

  void help() noexcept { has_crew_ ? crew_.help() : take_part(); }

  ffi::Promise done;

 private:
  void take_part() noexcept {
    std::array<Run, kMostLanes> runs;
    for (Index task = next_++; task < tasks_; task = next_++) {
      const bool is_group = task < groups_;
      const Index first = is_group ? task * width_ : groups_ * width_ + task - groups_;
      const Index count = is_group ? std::min(width_, call_.size() - first) : 1;
      for (Index i = 0; i < count; ++i) call_.prepare(first + i, runs[i]);
      runs[0].crew = has_crew_ ? &crew_ : nullptr;
      if (!set_.play(call_.shape(), runs.data(), static_cast<int>(count))) has_failed_ = true;
      crew_.dismiss();
      if (--left_ > 0) continue;
      if (has_failed_) {
        done.SetError({ffi::ErrorCode::kResourceExhausted, "out of memory"});
      } else {
        done.SetAvailable();
      }
    }
  }

  // The eigensolver costs as much as rotating this many columns, and waking a thread as much as
  // this many products.
  static constexpr Index kSolverColumns = 64, kSharedProducts = Index{1} << 18;
  // A crew is waited for in every round, and so repays its waking only after many more.
  static constexpr Index kCrewProducts = Index{1} << 22;

  Call call_;
  InstructionSet set_;
  Index width_, groups_, tasks_;
  bool has_crew_;
  Crew crew_;
  std::atomic<Index> next_{0}, left_{0};
  std::atomic<bool> has_failed_{false};
};

ffi::Future advance(ffi::ThreadPool pool, ffi::RemainingArgs operands, ffi::RemainingRets results,
                    Index rule, Index n, Index k, Index bytes) noexcept {
  std::shared_ptr<Work> work;
  try {
    work = std::make_shared<Work>(Call(operands, results, rule, n, k), widest(bytes));
  } catch (const std::exception& error) {
    ffi::Promise failed;
    ffi::Future future(failed);
    failed.SetError(ffi::Error::InvalidArgument(std::string("oapca_jax: ") + error.what()));
    return future;
  }
  ffi::Future future(work->done);
  work->lead([&](Index wanted) {
    for (Index i = std::min(wanted, pool.num_threads() - 1); i > 0; --i) {
      pool.Schedule([work] { work->help(); });
    }
  });
  return future;
}

}  // namespace
}  // namespace oapca

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(oapca_advance, oapca::advance,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .RemainingArgs()
                                  .RemainingRets()
                                  .Attr<std::int64_t>("rule")
                                  .Attr<std::int64_t>("n")
                                  .Attr<std::int64_t>("k")
                                  .Attr<std::int64_t>("bytes"));

// The length in bytes of the vectors that a call with this limit works in.
extern "C" int oapca_vector_bytes(int most) { return oapca::widest(most).bytes; }

#pragma GCC visibility pop
