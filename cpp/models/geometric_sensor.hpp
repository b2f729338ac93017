#pragma once

#include "models/sensor.hpp"

namespace fatrack::tracking {

// A sensor that measures coordinates, or some of range, bearing and elevation, and then perhaps the
// range rate. Bearing runs anticlockwise from the x axis, and elevation up from the x-y plane.
std::unique_ptr<Sensor> make_geometric_sensor(const SensorOptions& options, const Motion& motion);

}  // namespace fatrack::tracking
