#pragma once

#include <stdexcept>

namespace fatrack {

// Reaches Python as fatrack.InputError.
class InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

inline void require(bool holds, const char* rule) {
  if (!holds) {
    throw InputError(rule);
  }
}

}  // namespace fatrack
