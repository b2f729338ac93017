#pragma once

#include "estimation/tails.hpp"

namespace fatrack::tracking {

// How often one target has drawn each mode so far. Its next draw follows Laplace's rule, so a boat
// comes to be spared the turns of an aircraft.
struct Agility {
  std::array<float, kMaxModes> draws{};
};

// Blom and Bar-Shalom's interacting multiple model filter, for modes that differ in their process
// noise. With one mode it is the Kalman filter.
class Imm {
 public:
  Imm(Motion motion, std::unique_ptr<Sensor> sensor);

  Imm(const Imm&) = delete;
  Imm& operator=(const Imm&) = delete;
  Imm(Imm&&) = delete;
  Imm& operator=(Imm&&) = delete;
  ~Imm() = default;

  [[nodiscard]] const Motion& motion() const { return motion_; }
  [[nodiscard]] const Sensor& sensor() const { return *sensor_; }
  [[nodiscard]] const Kalman& kalman() const { return *kalman_; }
  [[nodiscard]] MixtureShape shape() const { return {motion_.state_size(), motion_.modes()}; }

  // `from` and `to` must not overlap.
  void predict(const Transition& step, ConstMixture from, Mixture to, Agility& agility) const;
  // One expectation for each mode.
  void expect(ConstMixture state, std::span<Expectation> expected) const;
  // A detection's squared distance from the nearest mode, and its density under all of them.
  [[nodiscard]] std::pair<double, double> explain(ConstMixture state,
                                                  std::span<const Expectation> expected,
                                                  const Sighting& sighting,
                                                  const Tails& tails) const;
  // An edge's probability is that of its detection being the target's, in whichever mode.
  void update(std::span<const Expectation> expected, Sightings sightings,
              std::span<const Edge> edges, Mixture state) const;
  // The probability that the state lies in the sensor's coverage.
  [[nodiscard]] double view(ConstGaussian state) const;
  // The variance of the process noise, averaged over the modes.
  [[nodiscard]] double drive(ConstMixture state) const;

 private:
  Motion motion_;
  std::unique_ptr<Sensor> sensor_;
  std::unique_ptr<Kalman> kalman_;
};

}  // namespace fatrack::tracking
