#pragma once

#include <cstdint>
#include <string_view>

#include "common/numbers.hpp"

// Each takes a number off the front of `rest`, exact to the last digit. On any unusual spelling it
// returns false, and `rest` is of no further use.
namespace fatrack::text {

bool take_number(std::string_view& rest, char decimal, double& value);
bool take_number(std::string_view& rest, char decimal, std::int64_t& value);
// 1, 2j, 1-2j, 1 + 2i or (1+2j).
bool take_number(std::string_view& rest, char decimal, Complex& value);

}  // namespace fatrack::text
