// The buffers of one call, checked against the signature of its rule.
#pragma once

#include <array>
#include <cstddef>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "kernel.h"
#include "xla/ffi/api/ffi.h"

namespace oapca {

namespace ffi = xla::ffi;

// Each `vmap` adds a leading axis to every buffer. It has length 1 in an operand that is not
// mapped.
class Call {
 public:
  Call(const ffi::RemainingArgs& operands, const ffi::RemainingRets& results, Index rule, Index n,
       Index k) {
    require(0 <= rule && rule < static_cast<Index>(kSignatures.size()), "the rule is unknown");
    const Signature& signature = kSignatures[rule];
    lengths_.fill(-1);
    lengths_['k'] = k;
    lengths_['F'] = kFollowers;
    lengths_['A'] = kAdapters;
    lengths_['M'] = kMembers;
    lengths_['w'] = kWindow;

    for (const char* words : {signature.carried, signature.made}) {
      for_each_word(words, [&](std::string_view word) {
        auto buffer = results.get<ffi::AnyBuffer>(results_.size());
        require(buffer.has_value(), "a result is missing");
        if (results_.empty()) begin_with(**buffer, word);
        results_.push_back(checked(**buffer, word, true));
      });
      if (words == signature.carried) carried_ = results_.size();
    }
    for (const char* words : {signature.carried, signature.given}) {
      for_each_word(words, [&](std::string_view word) {
        const auto buffer = operands.get<ffi::AnyBuffer>(operands_.size());
        require(buffer.has_value(), "an operand is missing");
        operands_.push_back(checked(*buffer, word, false));
      });
    }
    require(operands_.size() == operands.size() && results_.size() == results.size(),
            "there are too many buffers");

    const Index m = lengths_['m'];
    const Index rounds = lengths_['b'];
    shape_ = {static_cast<Rule>(rule),
              real_ == ffi::F64,
              lengths_['t'] > 0,
              n,
              k,
              m,
              lengths_['c'],
              rounds};
    require(1 <= k && k <= m && m < n && m < shape_.columns, "1 <= k <= rank < n must hold");
    require(lengths_['p'] == m + 1, "there must be one value more than there are directions");
    require(!shape_.has_pool() || shape_.columns == n, "a pool's rows must have n columns");
    require(!shape_.has_trace || lengths_['t'] == rounds, "a trace must be as long as the rows");
  }

  [[nodiscard]] const Shape& shape() const { return shape_; }
  [[nodiscard]] Index size() const { return size_; }

  void prepare(Index index, Run& run) const {
    for (std::size_t i = 0; i < operands_.size(); ++i)
      run.operands[i] = operands_[i].of(index, axes_);
    for (std::size_t i = 0; i < results_.size(); ++i) run.results[i] = results_[i].of(index, axes_);
    for (std::size_t i = 0; i < carried_ && shape_.has_pool(); ++i) {
      if (run.results[i] == run.operands[i] || results_[i].bytes == 0) continue;
      std::memcpy(run.results[i], run.operands[i], results_[i].bytes);
    }
  }

 private:
  static constexpr std::size_t kMostAxes = 32;

  // It holds nothing of XLA's description, which lasts only until the handler returns.
  struct Buffer {
    char* data;
    Index bytes;      // Of one run.
    unsigned mapped;  // A bit for each leading axis that it has in full.

    [[nodiscard]] char* of(Index run, const std::vector<Index>& axes) const {
      Index place = 0;
      Index stride = bytes;
      for (std::size_t axis = axes.size(); axis-- > 0; run /= axes[axis]) {
        if ((mapped >> axis & 1U) == 0) continue;
        place += run % axes[axis] * stride;
        stride *= axes[axis];
      }
      return data + place;
    }
  };

  static void require(bool holds, const char* what) {
    if (!holds) throw std::invalid_argument(what);
  }

  template <class F>
  static void for_each_word(std::string_view words, F take) {
    while (!words.empty()) {
      const std::size_t length = std::min(words.find(' '), words.size());
      if (length > 0) take(words.substr(0, length));
      words.remove_prefix(std::min(length + 1, words.size()));
    }
  }

  // The first result sets the dtype and the leading axes.
  void begin_with(const ffi::AnyBuffer& buffer, std::string_view word) {
    real_ = buffer.element_type();
    require(real_ == ffi::F32 || real_ == ffi::F64, "the state must be float32 or float64");
    const auto shape = buffer.dimensions();
    const std::size_t own = word.size() - 1;
    require(own <= shape.size() && shape.size() <= own + kMostAxes, "a buffer has the wrong shape");
    axes_.assign(shape.begin(), shape.end() - own);
    for (const Index length : axes_) size_ *= length;
    operands_.reserve(kMostBuffers);
    results_.reserve(kMostBuffers);
  }

  Buffer checked(const ffi::AnyBuffer& buffer, std::string_view word, bool is_result) {
    const ffi::DataType whole = word[0] == 'i' ? ffi::S32 : ffi::PRED;
    const ffi::DataType type = word[0] == 'f' ? real_ : whole;
    require(buffer.element_type() == type, "a buffer has the wrong dtype");
    const auto shape = buffer.dimensions();
    require(shape.size() == axes_.size() + word.size() - 1, "a buffer has the wrong shape");
    Buffer found{static_cast<char*>(buffer.untyped_data()),
                 static_cast<Index>(ffi::ByteWidth(type)), 0};
    for (std::size_t axis = 0; axis < axes_.size(); ++axis) {
      require(shape[axis] == axes_[axis] || (shape[axis] == 1 && !is_result),
              "the buffers' leading axes differ");
      if (shape[axis] > 1) found.mapped |= 1U << axis;
    }
    for (std::size_t axis = axes_.size(); axis < shape.size(); ++axis) {
      Index& length = lengths_[static_cast<unsigned char>(word[axis - axes_.size() + 1])];
      if (length < 0) length = shape[axis];
      require(shape[axis] == length, "a buffer has the wrong shape");
      found.bytes *= length;
    }
    return found;
  }

  Shape shape_{};
  ffi::DataType real_ = ffi::F32;
  std::array<Index, 128> lengths_{};  // By letter, and −1 until one is seen.
  std::vector<Index> axes_;
  std::vector<Buffer> operands_, results_;
  std::size_t carried_ = 0;
  Index size_ = 1;
};

}  // namespace oapca
