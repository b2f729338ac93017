#include <algorithm>

#include "bindings/convert.hpp"
#include "common/parallel.hpp"
#include "tracking/engine.hpp"
#include "tracking/motion.hpp"

namespace fatrack::bindings {
namespace {

using tracking::Piece;
using tracking::Report;

class Fields {
 public:
  explicit Fields(py::handle object) : dict_(object) {
    require(py::isinstance<py::dict>(object), "settings must be a dict");
  }
  [[nodiscard]] py::handle operator[](const char* name) const {
    PyObject* value = PyDict_GetItemString(dict_.ptr(), name);
    if (value == nullptr) {
      throw InputError(std::string("settings lack ") + name);
    }
    return value;
  }
  [[nodiscard]] double real(const char* name) const {
    return (*this)[name].is_none() ? kNaN : to_number<double>((*this)[name], name);
  }
  [[nodiscard]] int count(const char* name, int most) const {
    return to_count((*this)[name], name, 0, most);
  }
  [[nodiscard]] std::vector<double> matrix(const char* name) const {
    if ((*this)[name].is_none()) {
      return {};
    }
    const auto array = to_array<double>((*this)[name], name, {kAny, kAny});
    return {array.data(), array.data() + array.size()};
  }

 private:
  py::handle dict_;
};

tracking::Model to_model(const Fields& fields) {
  tracking::Model model{
      .state_size = fields.count("state_size", tracking::kMaxState),
      .measurement_size = fields.count("measurement_size", tracking::kMaxMeasurement),
      .order = fields.count("order", 3),
      .drive_std = fields.real("drive_std"),
      .transition = fields.matrix("transition"),
      .process_noise = fields.matrix("process_noise"),
      .polar = fields.count("polar", 1) == 1,
      .observation = fields.matrix("observation"),
      .measurement_noise = fields.matrix("measurement_noise")};
  model.validate();
  return model;
}

tracking::Settings to_settings(const Fields& fields) {
  return {.model = to_model(fields),
          .association = static_cast<tracking::Association>(fields.count("association", 1)),
          .feature = static_cast<tracking::FeatureModel>(fields.count("feature", 3)),
          .detection_probability = fields.real("detection_probability"),
          .clutter_density = fields.real("clutter_density"),
          .gate = fields.real("gate"),
          .bias = fields.real("B"),
          .threshold = fields.real("eta"),
          .feature_accel_std = fields.real("feature_accel_std"),
          .feature_std = fields.real("feature_std"),
          .confirm_score = fields.real("confirm_score"),
          .max_misses = fields.count("max_misses", 1000000),
          .max_speed = fields.real("max_speed"),
          .threads = fields.count("threads", 1024)};
}

// Grouped by track, in order of id. The first two arrays are the ids and where each one's rows
// start.
py::tuple to_table(Report report, const tracking::Settings& settings) {
  constexpr Index kWorthAThread = 512;
  const Index size = settings.model.state_size;
  std::erase_if(report, [](const Piece& piece) { return piece.entries.empty(); });
  std::ranges::stable_sort(report, {}, &Piece::id);
  py::list ids;
  py::list starts;
  std::vector<Index> first_rows;
  Index count = 0;
  for (Index k = 0; k < std::ssize(report); ++k) {
    if (k == 0 || report[k].id != report[k - 1].id) {
      ids.append(report[k].id);
      starts.append(count);
    }
    first_rows.push_back(std::exchange(count, count + std::ssize(report[k].entries)));
  }
  starts.append(count);
  Array<double> times(count);
  Array<double> means({count, size});
  Array<double> covariances({count, size, size});
  Array<std::int64_t> rows(count);
  Array<Complex> features(count);
  Array<Complex> samples(count);
  Array<bool> used(count);
  parallel_for(std::ssize(report), kWorthAThread, settings.threads,
               [&](Index begin, Index end, int) {
                 for (Index k = begin; k < end; ++k) {
                   const double* state = report[k].states.data();
                   Index row = first_rows[k];
                   for (const Piece::Entry& entry : report[k].entries) {
                     times.mutable_data()[row] = entry.time;
                     rows.mutable_data()[row] = entry.row;
                     features.mutable_data()[row] = entry.feature;
                     samples.mutable_data()[row] = entry.sample;
                     used.mutable_data()[row] = entry.feature_used;
                     std::copy_n(state, size, means.mutable_data() + (row * size));
                     std::copy_n(state + size, size * size,
                                 covariances.mutable_data() + (row * size * size));
                     state += size * (size + 1);
                     ++row;
                   }
                 }
               });
  return py::make_tuple(ids, starts, times, means, covariances, rows, features, samples, used);
}

class Engine {
 public:
  explicit Engine(py::handle settings) : engine_(to_settings(Fields(settings))) {}

  void set_known_tracks(py::handle means_in, py::handle covariances_in) {
    const Index size = engine_.settings().model.state_size;
    const auto means = to_array<double>(means_in, "mean", {kAny, size});
    const auto covariances =
        to_array<double>(covariances_in, "covariance", {means.shape(0), size, size});
    engine_.set_known_tracks(view(means), view(covariances));
  }

  void add_scans(py::handle times_in, py::handle starts_in, py::handle positions_in,
                 py::handle features_in) {
    const Index width = engine_.settings().model.measurement_size;
    const auto times = to_array<double>(times_in, "times", {kAny});
    const auto starts_array = to_array<std::int64_t>(starts_in, "starts", {times.size() + 1});
    const auto positions = to_array<double>(positions_in, "position", {kAny, width});
    const auto features = to_array<Complex>(features_in, "feature", {positions.shape(0)});
    const auto starts = view(starts_array);
    require(
        starts.front() >= 0 && starts.back() <= features.size() && std::ranges::is_sorted(starts),
        "starts must rise, and stay within the detections");
    const py::gil_scoped_release release;
    const Team team;
    engine_.add_scans(view(times), starts, view(positions), view(features));
  }

  [[nodiscard]] py::tuple samples() const {
    const tracking::Memory& memory = engine_.memory();
    const Index rows = std::ssize(memory.tracks);
    const Index columns = std::ssize(memory.scans);
    require(columns > 0, "there is no scan yet");
    Array<std::int64_t> ids(rows);
    Array<Complex> taken({rows, columns});
    Array<double> trust({rows, columns});
    Array<Complex> fitted({rows, columns});
    std::ranges::transform(memory.tracks, ids.mutable_data(), &tracking::Track::id);
    engine_.read_samples(mutable_view(taken), mutable_view(trust), mutable_view(fitted));
    return py::make_tuple(ids, memory.scans.front().time, memory.scans.back().time, taken, trust,
                          fitted);
  }

  Index refilter(py::handle fitted_in, py::handle mean_in, py::handle variance_in) {
    const Index rows = std::ssize(engine_.memory().tracks);
    const auto fitted = to_array<Complex>(fitted_in, "fitted", {rows, kAny});
    const Index columns = fitted.shape(1);
    const auto mean = to_array<Complex>(mean_in, "mean", {rows, columns});
    const auto variance = to_array<double>(variance_in, "variance", {rows, columns});
    const py::gil_scoped_release release;
    const Team team;
    engine_.set_forecasts(columns, view(fitted), view(mean), view(variance));
    return engine_.refilter();
  }

  void rescue() {
    const py::gil_scoped_release release;
    const Team team;
    engine_.rescue();
  }

  void finalise(py::handle end, py::handle keep) {
    const Team team;
    engine_.finalise(to_number<Index>(end, "end"), to_number<Index>(keep, "keep"), report_);
  }

  void finish() { engine_.finish(report_); }

  py::tuple take() { return to_table(std::exchange(report_, {}), engine_.settings()); }

  [[nodiscard]] py::tuple newest() const {
    Report report;
    engine_.report_newest(report);
    return to_table(std::move(report), engine_.settings());
  }

  // Scans seen, tracks confirmed, and the clutter density that the detections suggest.
  [[nodiscard]] py::tuple progress() const {
    const tracking::Memory& memory = engine_.memory();
    return py::make_tuple(memory.end_scan(), memory.next_id,
                          memory.clutter_density.density(engine_.settings().model));
  }

  [[nodiscard]] py::dict save() const {
    py::dict columns;
    for (const auto& [name, values] : tracking::save_memory(engine_.memory())) {
      columns[name.c_str()] = Array<double>(std::ssize(values), values.data());
    }
    return columns;
  }

  void load(py::handle saved) {
    require(py::isinstance<py::dict>(saved), "the saved state must be a dict of arrays");
    tracking::Columns columns;
    for (const auto& [name, values] : py::reinterpret_borrow<py::dict>(saved)) {
      const auto array = to_array<double>(values, "a saved column", {kAny});
      columns[py::str(name).attr("encode")("ascii", "replace").cast<std::string>()].assign(
          array.data(), array.data() + array.size());
    }
    engine_.restore(tracking::load_memory(engine_.settings(), columns));
  }

 private:
  tracking::Engine engine_;
  Report report_;
};

py::tuple smooth(py::handle settings, py::handle times_in, py::handle means_in,
                 py::handle covariances_in) {
  const tracking::Model model = to_model(Fields(settings));
  const Index size = model.state_size;
  const auto times = to_array<double>(times_in, "time", {kAny});
  const Index count = times.size();
  Array<double> means({count, size}, to_array<double>(means_in, "mean", {count, size}).data());
  Array<double> covariances(
      {count, size, size},
      to_array<double>(covariances_in, "covariance", {count, size, size}).data());
  {
    const py::gil_scoped_release release;
    tracking::smooth_states(model, view(times), means.mutable_data(), covariances.mutable_data());
  }
  return py::make_tuple(means, covariances);
}

py::tuple motion_matrices(py::handle settings, py::handle seconds) {
  const tracking::Model model = to_model(Fields(settings));
  const Index size = model.state_size;
  py::array_t<double, py::array::f_style> transition({size, size});
  py::array_t<double, py::array::f_style> noise({size, size});
  tracking::motion_matrices(model, to_number<double>(seconds, "seconds"), transition.mutable_data(),
                            noise.mutable_data());
  return py::make_tuple(transition, noise);
}

}  // namespace

void bind_tracking(py::module_& module) {
  py::class_<Engine>(module, "Engine", py::module_local())
      .def(py::init<py::handle>())
      .def("set_known_tracks", &Engine::set_known_tracks)
      .def("add_scans", &Engine::add_scans)
      .def("samples", &Engine::samples)
      .def("refilter", &Engine::refilter)
      .def("rescue", &Engine::rescue)
      .def("finalise", &Engine::finalise)
      .def("finish", &Engine::finish)
      .def("take", &Engine::take)
      .def("newest", &Engine::newest)
      .def("progress", &Engine::progress)
      .def("save", &Engine::save)
      .def("load", &Engine::load);
  module.def("motion_matrices", motion_matrices);
  module.def("smooth", smooth);
}

}  // namespace fatrack::bindings
