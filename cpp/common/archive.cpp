#include "common/archive.hpp"

#include <algorithm>

#include "common/require.hpp"

namespace fatrack {

Archive::Archive(const Columns& saved) : is_reading_(true) {
  for (const auto& [name, values] : saved) {
    unread_[name] = values;
  }
}

bool Archive::section(std::string_view name) {
  section_.assign(name).push_back('.');
  const auto next = unread_.lower_bound(section_);
  return !is_reading_ || (next != unread_.end() && next->first.starts_with(section_));
}

const std::string& Archive::key(std::string_view name) {
  return key_.assign(section_).append(name);
}

void Archive::any(std::string_view name, double& value) {
  if (!is_reading_) {
    written_[key(name)].push_back(value);
    return;
  }
  std::span<const double>& left = unread(name);
  check(!left.empty());
  value = left.front();
  left = left.subspan(1);
}

void Archive::any(std::string_view name, Complex& value) {
  double real = value.real();
  double imaginary = value.imag();
  any(name, real);
  any(name, imaginary);
  value = {real, imaginary};
}

void Archive::check(bool holds) const {
  require(holds || !is_reading_, "the saved tracker's state is damaged");
}

Columns Archive::finish() {
  check(std::ranges::all_of(unread_, [](const auto& column) { return column.second.empty(); }));
  return std::move(written_);
}

}  // namespace fatrack
