#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <chrono>
#include <initializer_list>
#include <span>
#include <string>
#include <thread>
#include <utility>

#include "common/numbers.hpp"
#include "common/require.hpp"

// Arguments arrive as plain objects and are converted here, so that anything unfit raises
// InputError.
namespace fatrack::bindings {

namespace py = pybind11;

template <class Value>
using Array = py::array_t<Value, py::array::c_style | py::array::forcecast>;

inline constexpr Index kAny = -1;
inline constexpr int kMaxThreads = 1024;

template <class Value>
Array<Value> to_array(py::handle object, const char* name, std::initializer_list<Index> shape) {
  auto array = Array<Value>::ensure(object);
  if (array && reinterpret_cast<std::uintptr_t>(array.py::array::data()) % alignof(Value) != 0) {
    array = Array<Value>::ensure(array.attr("copy")());
  }
  bool fits = array && array.ndim() == std::ssize(shape);
  for (Index axis = 0; fits && axis < array.ndim(); ++axis) {
    fits = shape.begin()[axis] == kAny || shape.begin()[axis] == array.shape(axis);
  }
  if (!fits) {
    std::string wanted;
    for (const Index size : shape) {
      wanted += (wanted.empty() ? "" : ", ") + (size == kAny ? "any" : std::to_string(size));
    }
    throw InputError(std::string(name) + " must be an array of numbers of shape (" + wanted + ")");
  }
  return array;
}

template <class Value>
Value to_number(py::handle object, const char* name) {
  py::detail::make_caster<Value> caster;
  if (!caster.load(object, true)) {
    throw InputError(std::string(name) + " must be a number of the right kind and size");
  }
  return py::detail::cast_op<Value>(caster);
}

inline int to_count(py::handle object, const char* name, int least, int most) {
  const int value = to_number<int>(object, name);
  if (value < least || value > most) {
    throw InputError(std::string(name) + " is " + std::to_string(value) + "; it must be between " +
                     std::to_string(least) + " and " + std::to_string(most));
  }
  return value;
}

template <class Value>
std::span<const Value> view(const Array<Value>& array) {
  return {array.data(), static_cast<size_t>(array.size())};
}

template <class Value>
std::span<Value> mutable_view(Array<Value>& array) {
  return {array.mutable_data(), static_cast<size_t>(array.size())};
}

// Lets other Python threads run while it lives. Use it in place of py::gil_scoped_release, which
// aborts the process if the interpreter has begun to exit in the meantime.
class WithoutGil {
 public:
  WithoutGil() { release(); }
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  WithoutGil(WithoutGil&&) = delete;
  WithoutGil& operator=(WithoutGil&&) = delete;
  ~WithoutGil() { take_back(); }

  // Runs Python's signal handlers, whether or not this thread is inside a guard. A handler's
  // exception stays set on this thread until the call has unwound.
  static bool signal_raised() {
    if (released_ == nullptr) {
      const py::gil_scoped_acquire gil;
      return PyErr_CheckSignals() != 0;
    }
    take_back();
    const bool raised = PyErr_CheckSignals() != 0;
    release();
    return raised;
  }

 private:
  static void release() { released_ = PyEval_SaveThread(); }

  // Before 3.14, an exiting Python ends a daemon thread here by unwinding its stack, which no
  // destructor survives. The thread sleeps until the process is gone instead, as it does in 3.14.
  static void take_back() {
    try {
      PyEval_RestoreThread(std::exchange(released_, nullptr));
    } catch (...) {
      while (true) {
        std::this_thread::sleep_for(std::chrono::hours(1));
      }
    }
  }

  static inline thread_local PyThreadState* released_ = nullptr;
};

void bind_spectral(py::module_& module);
void bind_kernels(py::module_& module);
void bind_filters(py::module_& module);
void bind_tracking(py::module_& module);
void bind_text(py::module_& module);
void bind_signal(py::module_& module);

}  // namespace fatrack::bindings
