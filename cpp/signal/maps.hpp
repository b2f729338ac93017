#pragma once

#include <span>

#include "common/numbers.hpp"

namespace fatrack::signal {

// Range-Doppler maps in order of time, each with a row for each Doppler.
template <class Value>
struct Maps {
  std::span<Value> values;
  Index rows = 1;
  Index bins = 1;

  [[nodiscard]] Index count() const { return std::ssize(values) / (rows * bins); }
  [[nodiscard]] std::span<Value> map(Index k) const {
    return values.subspan(k * rows * bins, rows * bins);
  }
  [[nodiscard]] std::span<Value> row(Index k, Index doppler) const {
    return map(k).subspan(doppler * bins, bins);
  }
};

}  // namespace fatrack::signal
