#pragma once

#include <Eigen/Core>

#include "estimation/sensor.hpp"

namespace fatrack::tracking {

// The straight line from a site to a target.
struct Sight {
  Eigen::Vector3d offset;
  Eigen::Vector3d outward;
  double distance = 0;
  double range = 0;  // the same, but never 0
};

// The geometry of sensors that look along such lines. Bearing runs anticlockwise from the x axis,
// and elevation up from the x-y plane.
class SightedSensor : public Sensor {
 protected:
  SightedSensor(const SensorOptions& options, const Motion& motion, int least_axes,
                const std::vector<Axis>& places);

  // Fills a measurement and its Jacobian, a component at a time.
  class Rows {
   public:
    Rows(const SightedSensor& sensor, MeasurementVector& measurement, Jacobian& jacobian);
    // The slopes are with respect to the position, and to the velocity.
    void add(double value, const Eigen::Vector3d& slope);
    void add(double value, const Eigen::Vector3d& slope, const Eigen::Vector3d& speed_slope);

   private:
    void set_slope(int first, const Eigen::Vector3d& values);

    const SightedSensor* sensor_;
    MeasurementVector* measurement_;
    Jacobian* jacobian_;
    int row_ = 0;
  };

  [[nodiscard]] Eigen::Vector3d relative(std::span<const double> values, const Vector3& own) const;
  // The same, but in two dimensions the values lie in the plane z = 0.
  [[nodiscard]] Eigen::Vector3d slant(std::span<const double> values, const Vector3& own) const;
  [[nodiscard]] Sight sight(std::span<const double> mean, const Vector3& site) const;
  void add_bearing(const Sight& line, Rows& rows) const;
  void add_elevation(const Sight& line, Rows& rows) const;
  // How fast a line from a site with this velocity grows, and the slope of that with the position.
  struct Rate {
    double value;
    Eigen::Vector3d slope;
  };
  [[nodiscard]] Rate rate_along(const Sight& line, std::span<const double> mean,
                                const Vector3& site_velocity) const;
  // If the sensor measures it.
  void add_range_rate(const Sight& line, std::span<const double> mean, Rows& rows) const;
  // Once the inversion has the position: marks that as seen, and adds what a range rate says.
  void complete(Measurement measurement, Inversion& inversion) const;

  // A heading that is set by eye or by a magnetic compass is good to some 5 degrees. A delay in the
  // receiver shifts the ranges by a few resolution cells, each some three times the noise.
  [[nodiscard]] static Offset heading_offset(int axis) { return {"heading", axis, kPi / 36}; }
  [[nodiscard]] Offset range_offset() const { return {"range", 0, 10 * deviation(0)}; }

  // See Sensor::curvature, for a first component that is the sum of the distances to these sites.
  [[nodiscard]] double curvature_about(std::initializer_list<Vector3> sites,
                                       std::span<const double> mean,
                                       std::span<const double> covariance) const;
  void bend_round_sensor(std::span<const double> from, std::span<double> mean,
                         std::span<double> covariance) const;
  // Where in the plane the distances to two sites add up to `path`.
  [[nodiscard]] std::optional<Ellipse> ellipse_about(const Vector3& one, const Vector3& other,
                                                     double path) const;

 private:
  // Angles have no derivative on the vertical through the sensor.
  [[nodiscard]] double nearest() const { return 1e-6 * deviation(0); }
};

}  // namespace fatrack::tracking
