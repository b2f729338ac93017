#pragma once

#include "bindings/convert.hpp"
#include "tracker/options.hpp"

// Options arrive as a dict of dicts, one for each component, under the names of its struct.
namespace fatrack::bindings {

tracking::MotionOptions to_motion_options(py::handle table);
tracking::SensorOptions to_sensor_options(py::handle table);
tracking::TrackerOptions to_tracker_options(py::handle tables);

}  // namespace fatrack::bindings
