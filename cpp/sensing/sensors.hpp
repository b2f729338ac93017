#pragma once

#include <memory>

#include "estimation/imm.hpp"

namespace fatrack::tracking {

std::unique_ptr<Sensor> make_sensor(const SensorOptions& options, const Motion& motion);
std::shared_ptr<const Imm> make_filter(const Motion& motion, const SensorOptions& sensor);

}  // namespace fatrack::tracking
