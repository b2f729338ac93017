#include "text/cells.hpp"

#include <algorithm>
#include <array>
#include <charconv>

namespace fatrack::text {
namespace {

constexpr std::array kPowersOfTen{1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                  1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};

char letter_at(std::string_view text, size_t place) {
  return place < text.size() ? text[place] : '\0';
}

bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

bool take(std::string_view& rest, char wanted) {
  const bool found = rest.starts_with(wanted);
  rest.remove_prefix(found ? 1 : 0);
  return found;
}

void take_spaces(std::string_view& rest) {
  while (take(rest, ' ')) {
  }
}

bool take_imaginary_unit(std::string_view& rest) {
  return take(rest, 'j') || take(rest, 'i') || take(rest, 'J') || take(rest, 'I');
}

// Returns 1 or -1. Signs come at random, so this is arithmetic and not a branch.
double take_sign(std::string_view& rest) {
  const char sign = letter_at(rest, 0);
  rest.remove_prefix(static_cast<size_t>(sign == '-') + static_cast<size_t>(sign == '+'));
  return 1 - (2 * static_cast<int>(sign == '-'));
}

// `mark` is where the decimal mark stands, if there is one.
bool take_long_number([[maybe_unused]] std::string_view& rest, [[maybe_unused]] char decimal,
                      [[maybe_unused]] size_t mark, [[maybe_unused]] double& value) {
#ifdef __cpp_lib_to_chars
  std::array<char, 64> copy;
  std::string_view spelt = rest;
  if (decimal != '.') {
    spelt = {copy.data(), rest.copy(copy.data(), copy.size())};
    if (mark >= copy.size() || letter_at(rest, mark) == '.') {
      return false;
    }
    copy[mark] = letter_at(rest, mark) == decimal ? '.' : letter_at(rest, mark);
  }
  const auto [end, error] = std::from_chars(spelt.data(), spelt.data() + spelt.size(), value);
  rest.remove_prefix(end - spelt.data());
  return error == std::errc();
#else
  return false;  // this standard library cannot read them
#endif
}

bool take_unsigned(std::string_view& rest, char decimal, double& value) {
  std::uint64_t digits = 0;
  size_t end = 0;
  const auto take_digits = [&] {
    const size_t begin = end;
    for (; is_digit(letter_at(rest, end)) && end <= kPowersOfTen.size(); ++end) {
      digits = (digits * 10) + (rest[end] - '0');
    }
    return end - begin;
  };
  size_t whole = take_digits();
  end += letter_at(rest, end) == decimal ? 1 : 0;
  const size_t decimals = take_digits();
  if (whole + decimals == 0) {
    return false;
  }
  if (const char next = letter_at(rest, end);
      whole + decimals >= kPowersOfTen.size() || next == 'e' || next == 'E') {
    while (is_digit(letter_at(rest, whole))) {
      ++whole;
    }
    return take_long_number(rest, decimal, whole, value);
  }
  // Up to 15 digits are an exact double, and so is their power of ten. One division then rounds
  // correctly, in a third of from_chars's time.
  value = static_cast<double>(static_cast<std::int64_t>(digits)) / kPowersOfTen[decimals];
  rest.remove_prefix(end);
  return true;
}

}  // namespace

bool take_number(std::string_view& rest, char decimal, double& value) {
  const double sign = take_sign(rest);
  if (!take_unsigned(rest, decimal, value)) {
    return false;
  }
  value *= sign;
  return true;
}

bool take_number(std::string_view& rest, char /*decimal*/, std::int64_t& value) {
  const auto [end, error] = std::from_chars(rest.data(), rest.data() + rest.size(), value);
  rest.remove_prefix(end - rest.data());
  return error == std::errc();
}

bool take_number(std::string_view& rest, char decimal, Complex& value) {
  const bool enclosed = take(rest, '(');
  double real = 0;
  double imaginary = 0;
  if (!take_number(rest, decimal, real)) {
    return false;
  }
  std::string_view after = rest;
  take_spaces(after);
  if (take_imaginary_unit(rest)) {
    std::swap(real, imaginary);
  } else if (const char next = letter_at(after, 0); next == '+' || next == '-') {
    const double sign = take_sign(after);
    take_spaces(after);
    if (!take_unsigned(after, decimal, imaginary) || !take_imaginary_unit(after)) {
      return false;
    }
    imaginary *= sign;
    rest = after;
  } else if (enclosed) {
    return false;  // (1,2) is how C++ writes 1+2j
  }
  value = {real, imaginary};
  return !enclosed || take(rest, ')');
}

}  // namespace fatrack::text
