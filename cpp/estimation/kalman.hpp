#pragma once

#include <memory>
#include <span>
#include <vector>

#include "estimation/motion.hpp"
#include "estimation/sensor.hpp"
#include "estimation/state.hpp"

namespace fatrack::tracking {

// What a predicted state expects the sensor to report.
struct alignas(64) Expectation {
  MeasurementVector mean;
  double peak;                // the Gaussian density at its mean
  const double* state;        // which must stay as it is, for as long as this is in use
  const NoiseMatrix* spread;  // the same; in place of the sensor's noise, or none
  bool is_plain;              // H and R are a linear sensor's own, and not the ones below
  MeasurementVector variance;
  NoiseMatrix whitener;  // L^-1, where S = L L^T
  Jacobian jacobian;
  NoiseMatrix noise;
};

// How well a detection suits an expectation. See Edge.
struct Fit {
  double distance = 0;
  double peak = 0;

  [[nodiscard]] double likelihood() const { return peak * std::exp(-distance / 2); }
};

// A detection in a track's gate.
struct Edge {
  int detection = 0;
  float coherence_ratio = 1;  // the feature ratio, were there no lines
  double distance = 0;        // squared Mahalanobis
  double peak = 0;         // of the density; kept apart from the distance, so as not to underflow
  double weight = 0;       // what the association reads: see associator.hpp
  double probability = 0;  // what it writes
  // The density of its I/Q sample as the target's, over that as clutter; and of its attributes.
  double feature_ratio = 1;
  double attribute_ratio = 1;

  [[nodiscard]] double likelihood() const { return Fit{distance, peak}.likelihood(); }
};

// The steps of an extended Kalman filter for one sensor. It holds no state, so threads may share
// it.
class Kalman {
 public:
  Kalman() = default;
  Kalman(const Kalman&) = delete;
  Kalman& operator=(const Kalman&) = delete;
  Kalman(Kalman&&) = delete;
  Kalman& operator=(Kalman&&) = delete;
  virtual ~Kalman() = default;

  // The state after a first detection. What that leaves unseen gets `scale` times these variances.
  virtual void initiate(Sighting first, const StateVector& variance, double scale,
                        Gaussian state) const = 0;
  virtual void predict(const Transition& step, double drive, ConstGaussian from,
                       Gaussian to) const = 0;
  // Adds a step to the time that has `elapsed`.
  virtual void accumulate(const Transition& step, Transition& elapsed) const = 0;
  // The measurement that would follow this one after that time, were all that it leaves unseen 0.
  [[nodiscard]] virtual MeasurementVector carry_forward(const Sensor& source,
                                                        Measurement measurement,
                                                        const Transition& elapsed) const = 0;
  virtual void expect(ConstGaussian state, Expectation& expected) const = 0;
  // The same where detections spread by more than R, and for one with its own time, place and R.
  virtual void expect(ConstGaussian state, const NoiseMatrix& noise,
                      Expectation& expected) const = 0;
  virtual void expect(const Expectation& common, const Detail& detail, Expectation& own) const = 0;
  [[nodiscard]] virtual Fit fit(const Expectation& expected, const Sighting& sighting) const = 0;
  // Appends those of the candidates that lie within the gate.
  virtual void gate(const Expectation& expected, Sightings sightings,
                    std::span<const int> candidates, double limit,
                    std::vector<Edge>& edges) const = 0;
  // The probabilistic data association update. One edge of probability 1 makes it Kalman's.
  virtual void update(const Expectation& expected, Sightings sightings, std::span<const Edge> edges,
                      Gaussian state) const = 0;

  // A message says what later scans know of a state, as an information vector and matrix. These add
  // a detection of the given weight to one, with the sensor linearised at `near`, and take one a
  // step back.
  virtual void inform(ConstGaussian near, Sighting sighting, double weight,
                      Gaussian message) const = 0;
  virtual void retrodict(const Transition& step, double drive, ConstGaussian later,
                         Gaussian earlier) const = 0;
  // A predicted state, told the message. False if rounding has spoilt it.
  [[nodiscard]] virtual bool combine(ConstGaussian predicted, ConstGaussian message,
                                     Gaussian informed) const = 0;
};

std::unique_ptr<Kalman> make_kalman(const Motion& motion, const Sensor& sensor);

}  // namespace fatrack::tracking
