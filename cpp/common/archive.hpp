#pragma once

#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "common/numbers.hpp"

namespace fatrack {

using Columns = std::map<std::string, std::vector<double>, std::less<>>;

// Writes values to named columns of numbers, or reads them back in the same order, so that a
// component describes its state once. Names are part of the saved format. Reading checks each
// value.
class Archive {
 public:
  Archive() = default;
  explicit Archive(const Columns& saved);

  [[nodiscard]] bool is_reading() const { return is_reading_; }
  // Later names are "section.name". False if the saved state has no such section: its component
  // then starts afresh, which is how a format gains components.
  [[nodiscard]] bool section(std::string_view name);

  // Any value, NaN included.
  void any(std::string_view name, double& value);
  void any(std::string_view name, Complex& value);
  template <class Value>
  void number(std::string_view name, Value& value, double least = -kLargest,
              double most = kLargest) {
    double held = 0;
    if constexpr (std::is_enum_v<Value>) {
      held = static_cast<int>(value);
    } else {
      held = static_cast<double>(value);
    }
    any(name, held);
    if (is_reading_) {
      check(held >= least && held <= most);
      if constexpr (std::is_floating_point_v<Value>) {
        value = static_cast<Value>(held);
      } else {
        check(held == std::floor(held) && std::abs(held) <= (sizeof(Value) == 8 ? 9e15 : 4.3e9));
        value = static_cast<Value>(static_cast<std::int64_t>(held));
      }
    }
  }
  // Sizes a list, each of whose items has a value in the column `items`. A false size therefore
  // cannot exhaust memory.
  template <class List>
  void size(std::string_view name, List& list, std::string_view items) {
    Index count = std::ssize(list);
    number(name, count, 0, is_reading_ ? static_cast<double>(unread(items).size()) : 0);
    list.resize(count);
  }

  void check(bool holds) const;
  // After writing, the columns. After reading, checks that nothing is left over.
  Columns finish();

  static constexpr double kLargest = 1e300;

 private:
  const std::string& key(std::string_view name);
  std::span<const double>& unread(std::string_view name) { return unread_[key(name)]; }

  bool is_reading_ = false;
  std::string section_;
  std::string key_;
  Columns written_;
  std::map<std::string, std::span<const double>> unread_;
};

}  // namespace fatrack
