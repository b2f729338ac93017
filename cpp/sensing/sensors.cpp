#include "sensing/sensors.hpp"

#include "common/require.hpp"
#include "sensing/bearing.hpp"
#include "sensing/bistatic.hpp"
#include "sensing/cartesian.hpp"
#include "sensing/direction.hpp"
#include "sensing/linear.hpp"
#include "sensing/polar.hpp"
#include "sensing/range.hpp"

namespace fatrack::tracking {

namespace {

template <class Kind>
std::unique_ptr<Sensor> construct(const SensorOptions& options, const Motion& motion) {
  return std::make_unique<Kind>(options, motion);
}

constexpr std::array kSensorKinds{
    std::pair{"linear", &construct<LinearSensor>},
    std::pair{"cartesian", &construct<CartesianSensor>},
    std::pair{"polar", &construct<PolarSensor>},
    std::pair{"range", &construct<RangeSensor>},
    std::pair{"bearing", &construct<BearingSensor>},
    std::pair{"direction", &construct<DirectionSensor>},
    std::pair{"bistatic", &construct<BistaticSensor>},
};

}  // namespace

std::unique_ptr<Sensor> make_sensor(const SensorOptions& options, const Motion& motion) {
  for (const auto& [name, make] : kSensorKinds) {
    if (options.kind == name) {
      return make(options, motion);
    }
  }
  throw InputError("there is no such kind of sensor");
}

std::shared_ptr<const Imm> make_filter(const Motion& motion, const SensorOptions& sensor) {
  return std::make_shared<const Imm>(motion, make_sensor(sensor, motion));
}

}  // namespace fatrack::tracking
