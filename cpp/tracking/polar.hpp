#pragma once

#include "tracking/settings.hpp"

namespace fatrack::tracking {

// The sensor stands at the origin. Bearing runs anticlockwise from the x axis, and elevation up
// from the x-y plane.

// The measurement of a state, and its Jacobian (column-major).
void observe_polar(const Model& model, const double* mean, double* measurement, double* jacobian);

// The state with a detection's position and radial velocity, and nothing else.
void invert_polar(const Model& model, const double* measurement, double* mean);

}  // namespace fatrack::tracking
