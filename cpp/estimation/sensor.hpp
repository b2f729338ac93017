#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "estimation/motion.hpp"
#include "estimation/sighting.hpp"

namespace fatrack::tracking {

// What a component of a measurement is, other than a range rate. A turn is an angle that repeats
// every 2 pi.
enum class Axis : std::uint8_t { kLength, kAngle, kTurn };

struct SensorOptions {
  std::string kind = "linear";
  // What only that kind takes, by name. Matrices are packed by columns.
  std::map<std::string, std::vector<double>, std::less<>> own;
  int size = 1;
  std::vector<double> noise;          // R
  bool has_rate = false;              // the last component is the range rate
  double max_range_rate = kInfinity;  // rates are known only modulo twice this
  Pose pose;
  double max_range = kInfinity;
  double field_of_view = 2 * kPi;
  // What it adds to each component, as learnt so far; or none. It must outlive the sensor.
  const MeasurementVector* offsets = nullptr;

  // One of `own`, which must be finite and of this shape.
  [[nodiscard]] const std::vector<double>& matrix(std::string_view name, Index rows,
                                                  Index columns) const;
};

// The places centre + major cos t + minor sin t, with the x-y plane as the complex one.
struct Ellipse {
  Complex centre;
  Complex major;
  Complex minor;
};

// A constant error in one component, which other sensors can reveal.
struct Offset {
  const char* name;
  int axis;
  double deviation;  // how large it may be, if there is one
};

// What one measurement says of a state.
struct Inversion {
  StateVector mean;
  Jacobian gain;       // of the mean, with respect to the measurement
  StateMatrix unseen;  // projects on to what it says nothing about
};

// What the filters and the tracker may ask of a sensor. Its kinds are in sensing/.
class Sensor {
 public:
  Sensor(const Sensor&) = delete;
  Sensor& operator=(const Sensor&) = delete;
  Sensor(Sensor&&) = delete;
  Sensor& operator=(Sensor&&) = delete;
  virtual ~Sensor() = default;

  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] const std::vector<double>& noise() const { return noise_; }
  [[nodiscard]] double variance(int axis) const { return noise_[axis + (axis * size_)]; }
  // Of the noise and any wander together.
  [[nodiscard]] double deviation(int axis) const { return deviation_[axis]; }
  // One over the peak of the noise's density: the volume that a target's detections fill.
  [[nodiscard]] double cell_volume() const { return cell_volume_; }
  // Whether this component repeats every full turn.
  [[nodiscard]] bool wraps(int axis) const { return axis == wrapping_axis_; }
  // How many of the first components are lengths.
  [[nodiscard]] int lengths() const { return lengths_; }
  [[nodiscard]] double difference(int axis, double to, double from) const {
    if (axis == folded_axis_) {
      return std::remainder(to - from, fold_);
    }
    return wraps(axis) ? wrap_angle(to - from) : to - from;
  }
  // The component that is known only modulo `fold`, or -1.
  [[nodiscard]] int folded_axis() const { return folded_axis_; }
  [[nodiscard]] double fold() const { return fold_; }
  [[nodiscard]] bool has_rate() const { return has_rate_; }
  [[nodiscard]] const Pose& pose() const { return pose_; }

  [[nodiscard]] bool sees_everywhere() const {
    return std::isinf(max_range_) && field_of_view_ >= 2 * kPi;
  }
  // The probability that a position, with this standard deviation, lies in its coverage.
  [[nodiscard]] virtual double view(std::span<const double> mean, double deviation) const;

  // Whether one measurement gives a position. If not, it cannot be inverted.
  [[nodiscard]] virtual bool locates() const { return true; }
  // If not, the places in the plane that it allows, where that is an ellipse.
  [[nodiscard]] std::optional<Ellipse> locus(Measurement measurement) const {
    return locus_of(range(measurement));
  }
  // Those of that ellipse, on the plane.
  [[nodiscard]] virtual std::array<Complex, 2> foci() const {
    const Complex site(pose_.position[0], pose_.position[1]);
    return {site, site};
  }
  // Whether a measurement says too little to bear on a target's birth or existence.
  [[nodiscard]] virtual bool only_refines() const { return false; }
  // What the linearisation's error adds to the variance of the first component, at this state.
  [[nodiscard]] virtual double curvature(std::span<const double> /*mean*/,
                                         std::span<const double> /*covariance*/) const {
    return 0;
  }
  // Where that is not 0, bends an update that went straight from the mean `from` round the sensor.
  virtual void bend(std::span<const double> /*from*/, std::span<double> /*mean*/,
                    std::span<double> /*covariance*/) const {}

  // Whether the Jacobians are the same everywhere.
  [[nodiscard]] virtual bool is_linear() const { return false; }
  // Gives `mean` the same number of whole turns as `near`, if the state holds an angle.
  virtual void align(std::span<const double> /*near*/, std::span<double> /*mean*/) const {}
  [[nodiscard]] virtual std::vector<Offset> offsets() const { return {}; }

  // These three allow for the offsets that have been learnt.
  void observe(std::span<const double> mean, MeasurementVector& measurement,
               Jacobian& jacobian) const;
  void invert(Measurement measurement, Inversion& inversion) const;
  // Half the echo's path: a detection's distance from the sensor. In one dimension it keeps its
  // sign.
  [[nodiscard]] double range(Measurement measurement) const;

 protected:
  // The same for a sensor with no offset. This `locate` says nothing of the state.
  virtual void measure(std::span<const double> mean, MeasurementVector& measurement,
                       Jacobian& jacobian) const = 0;
  virtual void locate(Measurement measurement, Inversion& inversion) const;
  [[nodiscard]] virtual double range_of(Measurement /*measurement*/) const { return kNaN; }
  [[nodiscard]] virtual std::optional<Ellipse> locus_of(double /*range*/) const {
    return std::nullopt;
  }
  // The probability that a direction with this standard deviation lies in the field of view.
  [[nodiscard]] double within_field(double bearing, double deviation) const;
  // A stated coverage is never exact, so a detection outside it must stay possible.
  static constexpr double kLeastView = 1e-3;

  // `places` are the components before any range rate.
  Sensor(const SensorOptions& options, const Motion& motion, const std::vector<Axis>& places);
  [[nodiscard]] int state_size() const { return state_size_; }
  [[nodiscard]] int axes() const { return axes_; }
  // A Cartesian measurement's, from its first `count` components. Two lie in the plane z = 0.
  [[nodiscard]] double distance_of(Measurement measurement, int count) const;

 private:
  [[nodiscard]] MeasurementVector corrected(Measurement measurement) const;

  int size_;
  int axes_;
  int state_size_;
  int lengths_;
  int wrapping_axis_;
  int folded_axis_;
  double fold_;
  bool has_rate_;
  Pose pose_;
  double max_range_;
  double field_of_view_;
  const MeasurementVector* offsets_;
  std::vector<double> noise_;
  MeasurementVector deviation_{};
  double cell_volume_ = 1;
};

}  // namespace fatrack::tracking
