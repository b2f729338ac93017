#include "bindings/convert.hpp"
#include "common/parallel.hpp"

namespace py = pybind11;

namespace {

void translate(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const fatrack::InputError& error) {
    py::set_error(py::module_::import("fatrack.errors").attr("InputError"), error.what());
  } catch (const fatrack::Interrupted&) {
    if (PyErr_Occurred() == nullptr) {
      PyErr_SetNone(PyExc_KeyboardInterrupt);
    }
  }
}

bool has_avx2() {
#if defined(__x86_64__) && defined(__GNUC__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

}  // namespace

PYBIND11_MODULE(FATRACK_MODULE, module) {
  fatrack::set_interrupt_check(fatrack::bindings::WithoutGil::signal_raised);
  py::register_local_exception_translator(translate);
  module.def("has_avx2", has_avx2);
  fatrack::bindings::bind_spectral(module);
  fatrack::bindings::bind_kernels(module);
  fatrack::bindings::bind_filters(module);
  fatrack::bindings::bind_tracking(module);
  fatrack::bindings::bind_text(module);
  fatrack::bindings::bind_signal(module);
}
