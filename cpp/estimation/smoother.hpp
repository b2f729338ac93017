#pragma once

#include <span>

#include "estimation/motion.hpp"
#include "estimation/state.hpp"

namespace fatrack::tracking {

// Smooths one track's filtered mixtures in place. With one mode it is Rauch, Tung and Striebel's
// smoother. With several it takes their step for each pair of modes, and weighs the pairs by
// Barber's expectation correction.
void smooth(const Motion& motion, double period, std::span<const double> times,
            std::span<double> states);

// How far a state is from what a message says of it, as a squared Mahalanobis distance.
double distance_to_message(ConstGaussian state, ConstGaussian message);

}  // namespace fatrack::tracking
