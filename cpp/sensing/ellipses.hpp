#pragma once

#include <vector>

#include "estimation/sensor.hpp"

namespace fatrack::tracking {

// Where two ellipses meet, and the derivative there of the first with respect to its angle.
struct Meeting {
  Complex place;
  Complex tangent;
};
// Replaces the list's content. There are at most four.
void find_meetings(const Ellipse& first, const Ellipse& second, std::vector<Meeting>& meetings);

}  // namespace fatrack::tracking
