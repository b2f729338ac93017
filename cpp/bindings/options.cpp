#include "bindings/options.hpp"

#include <string_view>

namespace fatrack::bindings {
namespace {

std::string to_word(py::handle name) {
  require(py::isinstance<py::str>(name), "a name must be text");
  return name.attr("encode")("ascii", "replace").cast<std::string>();
}

// An entry that is absent, or None, leaves its option at the default.
class Table {
 public:
  explicit Table(py::handle object) : dict_(object) {
    require(!object || py::isinstance<py::dict>(object), "options must be a dict");
  }

  [[nodiscard]] py::handle operator[](const char* name) const {
    PyObject* value = dict_ ? PyDict_GetItemString(dict_.ptr(), name) : nullptr;
    return value == Py_None ? nullptr : value;
  }
  template <class Value>
  void read(const char* name, Value& value) const {
    if (const py::handle given = (*this)[name]) {
      value = to_number<Value>(given, name);
    }
  }
  void read(const char* name, std::string& word) const {
    if (const py::handle given = (*this)[name]) {
      word = to_word(given);
    }
  }
  [[nodiscard]] std::vector<std::string> names() const {
    std::vector<std::string> found;
    if (dict_) {
      for (const py::handle name : dict_) {
        found.push_back(to_word(name));
      }
    }
    return found;
  }
  void read(const char* name, std::vector<std::string>& words) const {
    if (const py::handle given = (*this)[name]) {
      require(py::isinstance<py::list>(given), "names must be a list");
      for (const py::handle word : given) {
        words.push_back(to_word(word));
      }
    }
  }
  // Packed by columns.
  void read(const char* name, std::vector<double>& values) const {
    if (const py::handle given = (*this)[name]) {
      const auto array = to_array<double>(given, name, {kAny, kAny});
      values.clear();
      for (Index column = 0; column < array.shape(1); ++column) {
        for (Index row = 0; row < array.shape(0); ++row) {
          values.push_back(array.at(row, column));
        }
      }
    }
  }
  template <class Kind>
  void choose(const char* name, Kind& kind,
              std::initializer_list<std::pair<const char*, Kind>> choices) const {
    if (const py::handle given = (*this)[name]) {
      for (const auto& [word, choice] : choices) {
        if (py::isinstance<py::str>(given) && given.equal(py::str(word))) {
          kind = choice;
          return;
        }
      }
      throw InputError(std::string(name) + " is none of its choices");
    }
  }

 private:
  py::handle dict_;
};

}  // namespace

tracking::MotionOptions to_motion_options(py::handle table) {
  const Table given(table);
  tracking::MotionOptions options;
  given.read("state_size", options.state_size);
  given.read("order", options.order);
  given.read("is_continuous", options.is_continuous);
  given.read("wander", options.wander);
  given.read("wander_time", options.wander_time);
  given.read("wander_jumps", options.wander_jumps);
  given.read("drive_std", options.drive_std);
  given.read("transition", options.transition);
  given.read("process_noise", options.process_noise);
  given.read("reverse_transition", options.reverse_transition);
  given.read("reverse_noise", options.reverse_noise);
  given.read("variance_per_reach", options.variance_per_reach);
  return options;
}

tracking::SensorOptions to_sensor_options(py::handle table) {
  const Table given(table);
  tracking::SensorOptions options;
  given.read("kind", options.kind);
  const Table own(given["own"]);
  for (const std::string& name : own.names()) {
    own.read(name.c_str(), options.own[name]);
  }
  given.read("size", options.size);
  given.read("noise", options.noise);
  given.read("has_rate", options.has_rate);
  given.read("max_range_rate", options.max_range_rate);
  given.read("max_range", options.max_range);
  given.read("field_of_view", options.field_of_view);
  given.read("heading", options.pose.heading);
  std::vector<double> position(3);
  given.read("position", position);
  require(tracking::is_matrix(position, 3, 1), "a sensor's position has 3 finite coordinates");
  std::ranges::copy(position, options.pose.position.begin());
  return options;
}

tracking::TrackerOptions to_tracker_options(py::handle tables) {
  using enum tracking::Association;
  using enum tracking::FeatureKind;
  const Table all(tables);
  tracking::TrackerOptions options;
  options.motion = to_motion_options(all["motion"]);
  require(all["sensors"] && py::isinstance<py::list>(all["sensors"]), "sensors must be a list");
  for (const py::handle sensor : all["sensors"]) {
    options.channels.push_back({to_sensor_options(sensor)});
    Table(sensor).read("detection_probability", options.channels.back().detection_probability);
  }
  all.read("attributes", options.evidence.attributes);
  all.read("learns_offsets", options.learns_offsets);
  all.read("extent", options.extent);
  all.read("sums_likelihood", options.sums_likelihood);
  all.read("maps_scenery", options.maps_scenery);
  all.read("persistence", options.persistence);
  all.read("threads", options.threads);

  const Table association(all["association"]);
  association.choose("rule", options.association.rule, {{"nearest", kNearest}, {"joint", kJoint}});
  association.read("gate", options.association.gate);
  association.read("is_gate_given", options.association.is_gate_given);
  association.read("bias", options.association.bias);
  association.read("threshold", options.association.threshold);

  const Table feature(all["feature"]);
  feature.choose(
      "kind", options.evidence.feature,
      {{"none", kNone}, {"augmented", kAugmented}, {"batch", kBatch}, {"lines", kLines}});
  feature.read("accel_std", options.evidence.accel_std);
  feature.read("noise_std", options.evidence.noise_std);

  Table(all["background"]).read("clutter_density", options.background.clutter_density);
  Table(all["initiator"]).read("max_speed", options.initiator.max_speed);

  const Table life_cycle(all["life_cycle"]);
  life_cycle.read("confirm_score", options.life_cycle.confirm_score);
  life_cycle.read("max_misses", options.life_cycle.max_misses);

  const Table moves(all["moves"]);
  moves.read("link", options.moves.link);
  moves.read("cut", options.moves.cut);
  moves.read("exchange", options.moves.exchange);
  moves.read("give", options.moves.give);
  moves.read("extend", options.moves.extend);
  moves.read("stop", options.moves.stop);
  moves.read("messages", options.moves.messages);
  all.read("logs_moves", options.logs_moves);
  return options;
}

}  // namespace fatrack::bindings
