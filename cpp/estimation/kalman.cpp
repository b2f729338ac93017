#include "estimation/kalman.hpp"

#include <Eigen/LU>
#include <algorithm>

#include "estimation/matrix.hpp"

namespace fatrack::tracking {
namespace {

// N and M are the sizes of the state and the measurement, or Eigen::Dynamic.
template <int N, int M>
class SizedKalman final : public Kalman {
  using Mean = Matrix<N, 1>;
  using Square = Matrix<N, N>;
  using Residual = Matrix<M, 1>;
  using Noise = Matrix<M, M>;
  using Slope = Matrix<M, N>;
  using Gain = Matrix<N, M>;

 public:
  SizedKalman(int state_size, const Sensor& sensor)
      : sensor_(&sensor),
        state_size_(state_size),
        is_linear_(sensor.is_linear()),
        identity_(Square::identity(n())),
        halves_(identity_),
        noise_(Noise::load(sensor.noise(), m(), m())),
        precision_(noise_) {
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) {
        halves_(i, j) = i == j ? 0.5 * (1 + kInflation) : 0.5;
      }
    }
    precision_.values = invert(AnyMatrix::load(sensor.noise(), m(), m())).values;
    const StateVector origin{};
    MeasurementVector measurement{};
    Inversion inversion{};
    sensor.observe(std::span(origin).first(n()), measurement, linear_slope_);
    sensor.invert(std::span(measurement).first(m()), inversion);
    linear_inverse_ = inversion.gain;
  }

  void initiate(Measurement measurement, const StateVector& variance, double scale,
                Gaussian state) const override {
    Inversion inversion;
    sensor_->invert(measurement, inversion);
    const Gain G = Gain::load(inversion.gain, n(), m());
    const Square U = Square::load(inversion.unseen, n(), n());
    Square weighted = U;
    for (int j = 0; j < n(); ++j) {
      for (int i = 0; i < n(); ++i) {
        weighted(i, j) *= scale * variance[j];
      }
    }
    store(Mean::load(inversion.mean, n(), 1), G * noise_ * G.transpose() + weighted * U.transpose(),
          state);
  }

  void predict(const Transition& step, double drive, ConstGaussian from,
               Gaussian to) const override {
    const Square F = square_of(step.matrix);
    const Square Q = drive * square_of(step.noise);
    store(F * mean_of(from), F * covariance_of(from) * F.transpose() + Q, to);
  }

  void accumulate(const Transition& step, Transition& elapsed) const override {
    const Square F = square_of(step.matrix);
    (F * square_of(elapsed.matrix)).store(elapsed.matrix);
    (F * square_of(elapsed.noise) * F.transpose() + square_of(step.noise)).store(elapsed.noise);
  }

  [[nodiscard]] MeasurementVector carry_forward(Measurement measurement,
                                                const Transition& elapsed) const override {
    const Square F = square_of(elapsed.matrix);
    MeasurementVector later{};
    if (is_linear_) {
      const Mean x = Gain::load(linear_inverse_, n(), m()) * Residual::load(measurement, m(), 1);
      (Slope::load(linear_slope_, m(), n()) * (F * x)).store(later);
    } else {
      Inversion inversion;
      sensor_->invert(measurement, inversion);
      (F * Mean::load(inversion.mean, n(), 1)).store(inversion.mean);
      sensor_->observe(std::span(inversion.mean).first(n()), later, inversion.gain);
    }
    return later;
  }

  void expect(ConstGaussian state, Expectation& expected) const override {
    const Slope H = observe(state, expected);
    const Noise S = H * covariance_of(state) * H.transpose() + noise_;
    // Gram-Schmidt under S gives the inverse Cholesky factor row by row.
    const auto whitener = [&](int i, int j) -> double& { return expected.whitener[i + (j * m())]; };
    double peak = 1;
    for (int i = 0; i < m(); ++i) {
      for (int k = 0; k < m(); ++k) {
        whitener(i, k) = i == k ? 1 : 0;
      }
      double variance = expected.variance[i] = S(i, i);
      for (int j = 0; j < i; ++j) {
        double along = 0;
        for (int k = 0; k <= j; ++k) {
          along += whitener(j, k) * S(k, i);
        }
        for (int k = 0; k <= j; ++k) {
          whitener(i, k) -= along * whitener(j, k);
        }
        variance -= along * along;
      }
      const double inverse_std = 1 / std::sqrt(std::max(variance, kInflation * S(i, i)));
      for (int k = 0; k <= i; ++k) {
        whitener(i, k) *= inverse_std;
      }
      peak *= inverse_std * (std::numbers::inv_sqrtpi / std::numbers::sqrt2);
    }
    expected.peak = peak;
  }

  void gate(const Expectation& expected, Positions positions, std::span<const int> candidates,
            double limit, std::vector<Edge>& edges) const override {
    for (const int candidate : candidates) {
      const Residual apart = residual(expected, positions, candidate);
      double distance = 0;
      for (int i = 0; i < m(); ++i) {
        double white = 0;
        for (int k = 0; k <= i; ++k) {
          white += expected.whitener[i + (k * m())] * apart(k);
        }
        distance += square(white);
      }
      if (distance <= limit) {
        edges.push_back({.detection = candidate, .distance = distance, .peak = expected.peak});
      }
    }
  }

  void update(const Expectation& expected, Positions positions, std::span<const Edge> edges,
              Gaussian state) const override {
    double hit = 0;
    Residual innovation = Residual::zero(m(), 1);
    for (const Edge& edge : edges) {
      hit += edge.probability;
      innovation += edge.probability * residual(expected, positions, edge.detection);
    }
    if (!(hit > 0)) {
      return;
    }
    const double miss = std::max(1 - hit, 0.0);
    // The spread of the hypotheses is summed from squares, so that it cannot turn negative.
    Noise spread = hit * noise_ + miss * (innovation * innovation.transpose());
    for (const Edge& edge : edges) {
      const Residual apart = residual(expected, positions, edge.detection) - innovation;
      spread += edge.probability * (apart * apart.transpose());
    }
    const Slope H = slope_of(expected);
    const Noise W = Noise::load(expected.whitener, m(), m());
    const Square P = covariance_of(state);
    const Gain K = P * H.transpose() * (W.transpose() * W);
    const Square A = identity_ - K * H;  // Joseph's form
    store(mean_of(state) + K * innovation,
          hit * (A * P * A.transpose()) + K * spread * K.transpose() + miss * P, state);
  }

  void inform(ConstGaussian near, Measurement measurement, double weight,
              Gaussian message) const override {
    Expectation expected;
    const Slope H = observe(near, expected);
    const Residual linearised = residual(expected, measurement, 0) + H * mean_of(near);
    const Gain weighted = weight * (H.transpose() * precision_);
    (mean_of(message) + weighted * linearised).store(message.mean());
    (covariance_of(message) + weighted * H).store(message.covariance());
  }

  void retrodict(const Transition& step, double drive, ConstGaussian later,
                 Gaussian earlier) const override {
    const Square F = square_of(step.matrix);
    const Square Y = covariance_of(later);
    const Square back = F.transpose() * inverse(identity_ + drive * (Y * square_of(step.noise)));
    (back * mean_of(later)).store(earlier.mean());
    (back * Y * F).store(earlier.covariance());
  }

  bool combine(ConstGaussian predicted, ConstGaussian message, Gaussian informed) const override {
    const Mean x = mean_of(predicted);
    const Square P = covariance_of(predicted);
    const Square Y = covariance_of(message);
    const Square posterior = inverse(identity_ + P * Y) * P;
    store(x + posterior * (mean_of(message) - Y * x), posterior, informed);
    for (int k = 0; k < n(); ++k) {
      if (!(posterior(k, k) > 0 && posterior(k, k) <= 2 * P(k, k))) {
        return false;
      }
    }
    return true;
  }

 private:
  [[nodiscard]] int n() const { return N == Eigen::Dynamic ? state_size_ : N; }
  [[nodiscard]] int m() const { return M == Eigen::Dynamic ? sensor_->size() : M; }

  FATRACK_FLATTEN static Square inverse(const Square& matrix) {
    if constexpr (N == Eigen::Dynamic) {
      return invert(matrix);
    } else {
      return {matrix.values.inverse()};
    }
  }

  // Sets the expected measurement, and returns its slope.
  Slope observe(ConstGaussian state, Expectation& expected) const {
    if (is_linear_) {
      (slope_of(expected) * mean_of(state)).store(expected.mean);
    } else {
      sensor_->observe(state.mean(), expected.mean, expected.jacobian);
    }
    return slope_of(expected);
  }

  [[nodiscard]] Slope slope_of(const Expectation& expected) const {
    return Slope::load(is_linear_ ? linear_slope_ : expected.jacobian, m(), n());
  }
  [[nodiscard]] Square square_of(std::span<const double> packed) const {
    return Square::load(packed, n(), n());
  }
  [[nodiscard]] Mean mean_of(ConstGaussian state) const { return Mean::load(state.mean(), n(), 1); }
  [[nodiscard]] Square covariance_of(ConstGaussian state) const {
    return square_of(state.covariance());
  }

  void store(const Mean& mean, const Square& covariance, Gaussian state) const {
    mean.store(state.mean());
    Square{(covariance + covariance.transpose()).values.cwiseProduct(halves_.values)}.store(
        state.covariance());
  }

  [[nodiscard]] Residual residual(const Expectation& expected, Positions positions,
                                  Index detection) const {
    Residual apart = Residual::load(positions.subspan(detection * m()), m(), 1) -
                     Residual::load(expected.mean, m(), 1);
    for (int axis = 0; !is_linear_ && axis < m(); ++axis) {
      apart(axis) = sensor_->difference(axis, apart(axis), 0);
    }
    return apart;
  }

  const Sensor* sensor_;
  int state_size_;
  bool is_linear_;
  // Whole matrices, because writing a diagonal alone stalls the vector loads that follow.
  Square identity_;
  Square halves_;  // and on the diagonal the inflation
  Noise noise_;
  Noise precision_;
  Jacobian linear_slope_{};
  Jacobian linear_inverse_{};
};

}  // namespace

std::unique_ptr<Kalman> make_kalman(int state_size, const Sensor& sensor) {
  const std::pair sizes{state_size, sensor.size()};
  if (sizes == std::pair{2, 1}) {
    return std::make_unique<SizedKalman<2, 1>>(state_size, sensor);
  }
  if (sizes == std::pair{4, 2}) {
    return std::make_unique<SizedKalman<4, 2>>(state_size, sensor);
  }
  return std::make_unique<SizedKalman<Eigen::Dynamic, Eigen::Dynamic>>(state_size, sensor);
}

}  // namespace fatrack::tracking
