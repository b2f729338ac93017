#pragma once

#include <array>
#include <memory>
#include <span>

#include "tracking/settings.hpp"

namespace fatrack::tracking {

// A state is a flat array: the mean, then the covariance.
inline Index state_stride(const Model& model) {
  return Index{model.state_size} * (model.state_size + 1);
}

// What a predicted state expects the sensor to report.
struct alignas(64) Expectation {
  std::array<double, kMaxMeasurement> mean;
  std::array<double, 2> variance;  // of the first two components, for the spatial index
  double peak;                     // the Gaussian density at its mean
  std::array<double, size_t{kMaxMeasurement} * kMaxMeasurement> whitener;  // L^-1, where S = L L^T
  std::array<double, size_t{kMaxMeasurement} * kMaxState> jacobian;  // H, of a polar sensor only
};

// A detection in a track's gate.
struct Edge {
  int detection = 0;
  double distance = 0;     // squared Mahalanobis
  double weight = 0;       // what the association reads: see association.hpp
  double probability = 0;  // what it writes
  double feature_ratio = 1;
};

class Kalman {
 public:
  Kalman() = default;
  Kalman(const Kalman&) = delete;
  Kalman& operator=(const Kalman&) = delete;
  Kalman(Kalman&&) = delete;
  Kalman& operator=(Kalman&&) = delete;
  virtual ~Kalman() = default;

  virtual void set_step(double seconds) = 0;
  virtual void predict(const double* from, double* to) const = 0;
  virtual void expect(const double* state, Expectation& expected) const = 0;
  // Appends those of the candidates that lie within the gate.
  virtual void gate(const Expectation& expected, const double* positions,
                    std::span<const int> candidates, double limit,
                    std::vector<Edge>& edges) const = 0;
  // The probabilistic data association update. One edge of probability 1 makes it Kalman's.
  virtual void update(const Expectation& expected, const double* positions,
                      std::span<const Edge> edges, double* state) const = 0;

  // A message says what later scans know of a state, as an information vector and matrix laid out
  // like a state. This adds a detection of the given weight to the message `later`, and takes it
  // one step back. The sensor is linearised at `state`.
  virtual void look_back(const double* state, const double* position, double weight,
                         const double* later, double* earlier) const = 0;
  // A predicted state, told the message. False if rounding has spoilt it.
  virtual bool combine(const double* predicted, const double* message, double* informed) const = 0;
};

std::unique_ptr<Kalman> make_kalman(const Model& model);

}  // namespace fatrack::tracking
