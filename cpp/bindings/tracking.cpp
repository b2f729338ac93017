#include <algorithm>

#include "bindings/options.hpp"
#include "bindings/tables.hpp"
#include "common/parallel.hpp"
#include "estimation/smoother.hpp"
#include "tracker/engine.hpp"

namespace fatrack::bindings {
namespace {

using namespace py::literals;
using tracking::Report;

// An array, or none for None.
template <class Value>
struct Optional {
  Optional(py::handle object, const char* name, std::initializer_list<Index> shape) {
    if (!object.is_none()) {
      const auto array = to_array<Value>(object, name, shape);
      values = view(array);
      owner = array;
    }
  }

  py::object owner;
  std::span<const Value> values;
};

class Engine {
 public:
  explicit Engine(py::handle options)
      : engine_(std::make_unique<tracking::Engine>(to_tracker_options(options))) {}

  void set_known_tracks(py::handle means_in, py::handle covariances_in) {
    const Index size = context().motion.target_size();
    const auto means = to_array<double>(means_in, "mean", {kAny, size});
    const auto covariances =
        to_array<double>(covariances_in, "covariance", {means.shape(0), size, size});
    engine_->set_known_tracks(view(means), view(covariances));
  }

  // `scans` is a sequence: see Scans in data/scans.py. From the seventh on, each may be None.
  void add_scans(py::handle given, py::handle pace) {
    require(py::isinstance<py::tuple>(given) && py::len(given) == 12,
            "scans must be twelve arrays");
    const auto scans = py::reinterpret_borrow<py::tuple>(given);
    const auto times = to_array<double>(scans[0], "times", {kAny});
    const Index count = times.size();
    const auto starts = to_array<std::int64_t>(scans[1], "starts", {count + 1});
    const auto positions = to_array<double>(scans[2], "position", {kAny, kAny});
    const auto features = to_array<Complex>(scans[3], "feature", {positions.shape(0)});
    const auto inferred = to_array<bool>(scans[4], "is_inferred", {count});
    const auto periods = to_array<double>(scans[5], "period", {count});
    const Optional<std::int64_t> sensors(scans[6], "sensor", {count});
    const Optional<double> poses(scans[7], "pose", {count, tracking::ScanBatch::kPoseLength});
    const Optional<double> details(scans[8], "detail", {features.size(), tracking::kDetailLength});
    const Optional<std::int64_t> rows(scans[9], "row", {features.size()});
    const Optional<double> attributes(
        scans[11], "attribute",
        {features.size(), std::ssize(context().options.evidence.attributes)});
    require(positions.shape(1) > 0, "position must have a column");
    const tracking::ScanBatch batch{
        view(times),      view(starts),   view(positions), positions.shape(1),
        view(features),   view(inferred), view(periods),   to_number<double>(pace, "pace"),
        sensors.values,   poses.values,   details.values,  rows.values,
        attributes.values};
    require(batch.starts.front() >= 0 && batch.starts.back() <= features.size() &&
                std::ranges::is_sorted(batch.starts),
            "starts must rise, and stay within the detections");
    const WithoutGil release;
    const Team team;
    engine_->add_scans(batch);
  }

  [[nodiscard]] py::dict samples(py::handle sensor) {
    const tracking::Series series = engine_->series(to_number<int>(sensor, "sensor"));
    const Index rows = engine_->confirmed_tracks();
    Array<std::int64_t> ids(rows);
    Array<Complex> taken({rows, series.ticks});
    Array<double> trust({rows, series.ticks});
    Array<Complex> fitted({rows, series.ticks});
    engine_->read_samples(series, {mutable_view(ids), mutable_view(taken), mutable_view(trust),
                                   mutable_view(fitted)});
    return py::dict("ids"_a = ids, "start"_a = series.start, "end"_a = series.end,
                    "is_cut"_a = series.is_cut, "samples"_a = taken, "trust"_a = trust,
                    "fitted"_a = fitted);
  }

  void set_forecasts(py::handle sensor, py::handle fitted_in, py::handle mean_in,
                     py::handle variance_in) {
    const tracking::Series series = engine_->series(to_number<int>(sensor, "sensor"));
    const Index rows = engine_->confirmed_tracks();
    const auto fitted = to_array<Complex>(fitted_in, "fitted", {rows, kAny});
    const Index columns = fitted.shape(1);
    const auto mean = to_array<Complex>(mean_in, "mean", {rows, columns});
    const auto variance = to_array<double>(variance_in, "variance", {rows, columns});
    const WithoutGil release;
    const Team team;
    engine_->set_forecasts(series, {columns, view(fitted), view(mean), view(variance)});
  }

  void begin_refilter() {
    const WithoutGil release;
    const Team team;
    engine_->begin_refilter();
  }

  Index finish_refilter() {
    const WithoutGil release;
    const Team team;
    return engine_->finish_refilter();
  }

  bool improve(py::handle end_in) {
    const auto end = to_number<Index>(end_in, "end");
    const WithoutGil release;
    const Team team;
    return engine_->improve(end);
  }

  void finalise(py::handle end, py::handle keep) {
    const Team team;
    engine_->finalise(to_number<Index>(end, "end"), to_number<Index>(keep, "keep"), report_);
  }

  void finish() {
    const Team team;
    engine_->finish(report_);
  }

  py::dict take() { return to_table(std::exchange(report_, {}), context()); }

  [[nodiscard]] py::dict newest(py::handle tentative) const {
    return to_table(tracking::report_newest(context(), to_number<bool>(tentative, "tentative")),
                    context());
  }

  [[nodiscard]] py::dict status() const {
    const tracking::TrackStore& store = context().store;
    return py::dict("scans"_a = store.end_scan(), "rows"_a = store.rows_taken_in(),
                    "open_from"_a = store.first_open_scan() < store.end_scan()
                                        ? store.scan(store.first_open_scan()).time
                                        : -kInfinity,
                    "ids_given"_a = store.ids_given(), "samples"_a = context().samples_taken,
                    "log_likelihood"_a = context().log_likelihood,
                    "coherence"_a = context().most_evidence,
                    "clutter_density"_a = context().channels[0].background.mean_density());
  }

  [[nodiscard]] py::list moves() const {
    py::list made;
    for (const auto& [name, gain, rise] : context().moves_made) {
      made.append(py::make_tuple(name, gain, rise));
    }
    return made;
  }

  [[nodiscard]] py::list offsets() const {
    py::list found;
    for (const tracking::LearntOffset& own : engine_->offsets()) {
      found.append(py::make_tuple(own.sensor, own.name, own.value, own.deviation, own.is_observed));
    }
    return found;
  }

  [[nodiscard]] py::dict save() {
    Archive archive;
    engine_->archive(archive);
    py::dict columns;
    for (const auto& [name, values] : archive.finish()) {
      columns[name.c_str()] = Array<double>(std::ssize(values), values.data());
    }
    return columns;
  }

  void load(py::handle saved) {
    require(py::isinstance<py::dict>(saved), "the saved state must be a dict of arrays");
    Columns columns;
    for (const auto& [name, values] : py::reinterpret_borrow<py::dict>(saved)) {
      const auto array = to_array<double>(values, "a saved column", {kAny});
      columns[py::str(name).attr("encode")("ascii", "replace").cast<std::string>()].assign(
          array.data(), array.data() + array.size());
    }
    auto loaded = std::make_unique<tracking::Engine>(context().options);
    Archive archive(columns);
    loaded->archive(archive);
    archive.finish();
    engine_ = std::move(loaded);
  }

 private:
  [[nodiscard]] const tracking::Context& context() const { return engine_->context(); }

  std::unique_ptr<tracking::Engine> engine_;
  Report report_;
};

py::tuple smooth(py::handle options, py::handle period_in, py::handle times_in,
                 py::handle states_in) {
  const tracking::Motion motion(to_motion_options(options));
  const tracking::MixtureShape shape{motion.state_size(), motion.modes()};
  const auto period = to_number<double>(period_in, "period");
  const auto times = to_array<double>(times_in, "time", {kAny});
  const auto filtered = to_array<double>(states_in, "states", {times.size(), shape.length()});
  const Moments moments(times.size(), motion);
  {
    const WithoutGil release;
    std::vector<double> states(filtered.data(), filtered.data() + filtered.size());
    tracking::smooth(motion, period, view(times), states);
    moments.set(0, states);
  }
  return py::make_tuple(moments.means, moments.covariances);
}

// With several modes, the noise is their mean.
py::tuple motion_matrices(py::handle options, py::handle seconds, py::handle period) {
  const tracking::Motion motion(to_motion_options(options));
  const Index size = motion.state_size();
  tracking::Transition step{};
  motion.transition(to_number<double>(seconds, "seconds"), to_number<double>(period, "period"),
                    step);
  for (double& value : step.noise) {
    value *= motion.mean_drive();
  }
  using ByColumns = py::array_t<double, py::array::f_style>;
  return py::make_tuple(ByColumns({size, size}, step.matrix.data()),
                        ByColumns({size, size}, step.noise.data()));
}

}  // namespace

void bind_tracking(py::module_& module) {
  py::class_<Engine>(module, "Engine", py::module_local())
      .def(py::init<py::handle>())
      .def("set_known_tracks", &Engine::set_known_tracks)
      .def("add_scans", &Engine::add_scans)
      .def("samples", &Engine::samples)
      .def("set_forecasts", &Engine::set_forecasts)
      .def("begin_refilter", &Engine::begin_refilter)
      .def("finish_refilter", &Engine::finish_refilter)
      .def("improve", &Engine::improve)
      .def("moves", &Engine::moves)
      .def("finalise", &Engine::finalise)
      .def("finish", &Engine::finish)
      .def("take", &Engine::take)
      .def("newest", &Engine::newest)
      .def("status", &Engine::status)
      .def("offsets", &Engine::offsets)
      .def("save", &Engine::save)
      .def("load", &Engine::load);
  module.def("motion_matrices", motion_matrices);
  module.def("smooth", smooth);
}

}  // namespace fatrack::bindings
