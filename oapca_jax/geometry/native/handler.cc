// The entry from XLA: checks the buffers, picks an instruction set, and spreads runs over threads.
#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernel.h"
#include "xla/ffi/api/ffi.h"

namespace oapca {
namespace {

namespace ffi = xla::ffi;

struct InstructionSet {
  bool (*play)(const Shape&, const Runs&) noexcept;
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

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(what);
}

// The runs of one call. Each `vmap` adds a leading axis to every buffer, which has length 1 in an
// operand that it does not map over.
class Call {
 public:
  Call(const ffi::RemainingArgs& operands, const ffi::RemainingRets& results, Index rule, Index n,
       Index k) {
    require(rule == 0 || rule == 1, "the rule is unknown");
    const Numbers numbers = numbers_of(static_cast<Rule>(rule));
    const int carried = kNumbers + numbers.carried;
    require(static_cast<int>(operands.size()) == carried + numbers.settings &&
                static_cast<int>(results.size()) == carried + numbers.reported,
            "the number of buffers does not fit the rule");
    operands_.reserve(operands.size());
    results_.reserve(results.size());
    for (std::size_t i = 0; i < operands.size(); ++i) {
      const auto buffer = operands.get<ffi::AnyBuffer>(i);
      require(buffer.has_value(), "an operand is not an array");
      operands_.push_back(part_of(*buffer));
    }
    for (std::size_t i = 0; i < results.size(); ++i) {
      auto buffer = results.get<ffi::AnyBuffer>(i);
      require(buffer.has_value(), "a result is not an array");
      results_.push_back(part_of(**buffer));
    }

    axes_ = results_[kCount].shape;
    const Dimensions rows = operands_[kRows].shape;
    const Dimensions basis = operands_[kBasis].shape;
    require(rows.size() == axes_.size() + 2 && basis.size() == rows.size(),
            "the rows and the basis must be matrices");
    const ffi::DataType real = operands_[kRows].type;
    require(real == ffi::F32 || real == ffi::F64, "the rows must be float32 or float64");
    const Index m = basis[axes_.size()];
    shape = {static_cast<Rule>(rule), real == ffi::F64, n, k, m, rows.back(), rows[axes_.size()]};
    require(1 <= k && k <= m && m < shape.columns && m < n, "1 <= k <= rank < n must hold");
    for (const Index length : axes_) size *= length;

    for (auto* parts : {&operands_, &results_}) {
      const bool is_result = parts == &results_;
      for (int i = 0; i < static_cast<int>(parts->size()); ++i) {
        const auto expect = [&](ffi::DataType type, std::initializer_list<Index> own) {
          check((*parts)[i], type, own, is_result);
        };
        if (i == kRows && is_result) expect(ffi::PRED, {shape.rounds});
        if (i == kRows && !is_result) expect(real, {shape.rounds, shape.columns});
        if (i == kBasis) expect(real, {m, shape.columns});
        if (i == kValues) expect(real, {m + 1});
        if (i == kCount) expect(ffi::S32, {});
        if (i >= kNumbers && (i < carried || !is_result)) expect(real, {});
        if (i >= carried && is_result) expect(real, {shape.rounds});
      }
    }
  }

  [[nodiscard]] Runs runs(Index first, Index count) const {
    Runs runs;  // NOLINT(*-member-init): only `size` of its rows are read.
    runs.size = static_cast<int>(count);
    for (Index run = 0; run < count; ++run) {
      for (std::size_t i = 0; i < operands_.size(); ++i) {
        const Part& part = operands_[i];
        runs.operands[run][i] = part.data + part.bytes * place(part, first + run);
      }
      for (std::size_t i = 0; i < results_.size(); ++i) {
        runs.results[run][i] = results_[i].data + results_[i].bytes * (first + run);
      }
    }
    return runs;
  }

  Shape shape{};
  Index size = 1;

 private:
  // XLA keeps these only until the handler returns, and the threads may go on after that.
  using Dimensions = std::vector<Index>;

  struct Part {
    char* data;
    ffi::DataType type;
    Dimensions shape;
    Index bytes;  // Of one run.
  };

  static Part part_of(const ffi::AnyBuffer& buffer) {
    const auto shape = buffer.dimensions();
    return {static_cast<char*>(buffer.untyped_data()), buffer.element_type(),
            Dimensions(shape.begin(), shape.end()),
            static_cast<Index>(ffi::ByteWidth(buffer.element_type()))};
  }

  void check(Part& part, ffi::DataType type, std::initializer_list<Index> own, bool is_result) const {
    require(part.type == type, "a buffer has the wrong dtype");
    require(part.shape.size() == axes_.size() + own.size() &&
                std::equal(own.begin(), own.end(), part.shape.data() + axes_.size()),
            "a buffer has the wrong shape");
    for (std::size_t axis = 0; axis < axes_.size(); ++axis) {
      require(part.shape[axis] == axes_[axis] || (part.shape[axis] == 1 && !is_result),
              "the buffers' leading axes differ");
    }
    for (const Index length : own) part.bytes *= length;
  }

  [[nodiscard]] Index place(const Part& part, Index run) const {
    Index place = 0;
    Index stride = 1;
    for (std::size_t axis = axes_.size(); axis-- > 0; run /= axes_[axis]) {
      if (part.shape[axis] > 1) place += run % axes_[axis] * stride;
      stride *= part.shape[axis];
    }
    return place;
  }

  std::vector<Part> operands_, results_;
  Dimensions axes_;
};

// A call cut into tasks, which any thread may take. The one that ends the last task tells XLA, so
// no thread ever waits for another.
class Work {
 public:
  Work(Call call, InstructionSet set) : call_(std::move(call)), set_(set) {
    const Shape& shape = call_.shape;
    const Index width = set.bytes / (shape.is_double ? 8 : 4);
    // Lanes gain only while their bases stay in the cache, and only if most of them are in use.
    const bool fits = !shape.has_frames() && shape.rank * shape.columns * set.bytes <= kLaneBytes;
    width_ = fits ? width : 1;
    groups_ = call_.size / width_ + (2 * (call_.size % width_) > width_ ? 1 : 0);
    tasks_ = groups_ + std::max<Index>(call_.size - groups_ * width_, 0);
    left_ = tasks_;
    if (tasks_ == 0) done.SetAvailable();
  }

  // How many other threads it is worth waking.
  [[nodiscard]] Index helpers() const {
    const Shape& shape = call_.shape;
    const Index each = shape.rounds * shape.rank * shape.rank * (shape.columns + kSolverColumns);
    return tasks_ > 1 && each > kSharedProducts / call_.size ? tasks_ - 1 : 0;
  }

  void take_part() noexcept {
    for (Index task = next_++; task < tasks_; task = next_++) {
      const bool is_group = task < groups_;
      const Index first = is_group ? task * width_ : groups_ * width_ + task - groups_;
      const Index count = is_group ? std::min(width_, call_.size - first) : 1;
      if (!set_.play(call_.shape, call_.runs(first, count))) has_failed_ = true;
      if (--left_ > 0) continue;
      if (has_failed_) {
        done.SetError({ffi::ErrorCode::kResourceExhausted, "out of memory"});
      } else {
        done.SetAvailable();
      }
    }
  }

  ffi::Promise done;

 private:
  static constexpr Index kLaneBytes = Index{1} << 17;
  // The eigensolver costs as much as rotating this many columns, and waking a thread as much as
  // this many products.
  static constexpr Index kSolverColumns = 64, kSharedProducts = Index{1} << 21;

  Call call_;
  InstructionSet set_;
  Index width_, groups_, tasks_;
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
  if (const Index wanted = work->helpers(); wanted > 0) {
    for (Index i = std::min(wanted, pool.num_threads() - 1); i > 0; --i) {
      pool.Schedule([work] { work->take_part(); });
    }
  }
  work->take_part();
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

// The version of XLA's interface that this was built for.
extern "C" int oapca_ffi_version() { return 1000 * XLA_FFI_API_MAJOR + XLA_FFI_API_MINOR; }

#pragma GCC visibility pop
