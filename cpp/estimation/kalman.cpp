#include "estimation/kalman.hpp"

#include <Eigen/LU>
#include <algorithm>

#include "estimation/matrix.hpp"

namespace fatrack::tracking {
namespace {

constexpr double kLeastSeconds = 1e-300;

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
  SizedKalman(const Motion& motion, const Sensor& sensor)
      : motion_(&motion),
        sensor_(&sensor),
        state_size_(motion.state_size()),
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

  void initiate(Sighting first, const StateVector& variance, double scale,
                Gaussian state) const override {
    MeasurementVector unfolded;
    std::ranges::copy(first.position, unfolded.begin());
    unfolded[m() - 1] += first.alias == 0 ? 0 : first.alias * sensor_->fold();
    Inversion inversion;
    sensor_->invert(std::span(unfolded).first(m()), inversion);
    const Gain G = Gain::load(inversion.gain, n(), m());
    const Square U = Square::load(inversion.unseen, n(), n());
    Square weighted = U;
    for (int j = 0; j < n(); ++j) {
      for (int i = 0; i < n(); ++i) {
        weighted(i, j) *= scale * variance[j];
      }
    }
    const Square unseen = weighted * U.transpose();
    const Mean x = Mean::load(inversion.mean, n(), 1);
    Noise R = first.detail == nullptr ? noise_ : noise_of(*first.detail);
    store(x, G * R * G.transpose() + unseen, state);
    if (const double curvature =
            is_linear_ ? 0 : sensor_->curvature(state.mean(), state.covariance());
        curvature > 0) {
      R(0, 0) += curvature;
      store(x, G * R * G.transpose() + unseen, state);
    }
    for (int error = motion_->target_size(); error < n(); ++error) {
      state.covariance()[error + (error * n())] = motion_->wander_variance();
    }
    if (first.detail != nullptr) {
      for (int axis = 0; axis < motion_->axes(); ++axis) {
        state.mean()[axis] += first.detail->shift[axis];
      }
      predict(passing(-first.detail->lag), motion_->mean_drive(), state, state);
    }
  }

  void predict(const Transition& step, double drive, ConstGaussian from,
               Gaussian to) const override {
    const Square F = square_of(step.matrix);
    const Square Q = drive * square_of(step.noise);
    store(F * mean_of(from), F * covariance_of(from) * F.transpose() + Q, to);
    if (motion_->wanders()) {
      motion_->add_wander(step, to.covariance());
    }
  }

  void accumulate(const Transition& step, Transition& elapsed) const override {
    const Square F = square_of(step.matrix);
    (F * square_of(elapsed.matrix)).store(elapsed.matrix);
    (F * square_of(elapsed.noise) * F.transpose() + square_of(step.noise)).store(elapsed.noise);
    elapsed.wander = motion_->wander_over(elapsed);
  }

  [[nodiscard]] MeasurementVector carry_forward(const Sensor& source, Measurement measurement,
                                                const Transition& elapsed) const override {
    const Square F = square_of(elapsed.matrix);
    MeasurementVector later{};
    if (is_linear_ && &source == sensor_) {
      const Mean x = Gain::load(linear_inverse_, n(), m()) * Residual::load(measurement, m(), 1);
      (Slope::load(linear_slope_, m(), n()) * (F * x)).store(later);
    } else {
      Inversion inversion;
      source.invert(measurement, inversion);
      (F * Mean::load(inversion.mean, n(), 1)).store(inversion.mean);
      sensor_->observe(std::span(inversion.mean).first(n()), later, inversion.gain);
    }
    return later;
  }

  void expect(ConstGaussian state, Expectation& expected) const override {
    expected.is_plain = is_linear_;
    expected.spread = nullptr;
    observe(state, expected);
    if (!is_linear_) {
      noise_.store(expected.noise);
      allow_for_geometry(state, expected);
    }
    whiten(state, expected);
  }

  void expect(ConstGaussian state, const NoiseMatrix& noise, Expectation& expected) const override {
    expected.is_plain = false;
    observe(state, expected);
    expected.noise = noise;
    expected.spread = &noise;
    allow_for_geometry(state, expected);
    whiten(state, expected);
  }

  void expect(const Expectation& common, const Detail& detail, Expectation& own) const override {
    const ConstGaussian state(common.state, n());
    observe(state, detail, own);
    own.spread = nullptr;
    if (common.spread != nullptr) {
      (noise_of(own) + Noise::load(*common.spread, m(), m()) - noise_).store(own.noise);
    }
    allow_for_geometry(state, own);
    whiten(state, own);
  }

  void allow_for_geometry(ConstGaussian state, Expectation& expected) const {
    expected.noise[0] += sensor_->curvature(state.mean(), state.covariance());
    const int axis = sensor_->folded_axis();
    if (axis < 0) {
      return;
    }
    // Until the track knows which alias it has, a folded rate is as likely anywhere. A Gaussian
    // of a third of the fold, once wrapped, is flat to within a quarter.
    const Slope H = slope_of(expected);
    if ((H * covariance_of(state) * H.transpose())(axis, axis) > square(sensor_->fold() / 3)) {
      expected.noise[axis + (axis * m())] = square(sensor_->fold()) / (2 * kPi);
      for (int k = 0; k < n(); ++k) {
        expected.jacobian[axis + (k * m())] = 0;
      }
    }
  }

  FATRACK_FLATTEN void whiten(ConstGaussian state, Expectation& expected) const {
    expected.state = state.values().data();
    const Slope H = slope_of(expected);
    const Noise S = H * covariance_of(state) * H.transpose() + noise_of(expected);
    // Gram-Schmidt under S gives the inverse Cholesky factor row by row. The rows are scaled last,
    // so that no square root waits for another.
    Noise W = Noise::identity(m());
    MeasurementVector precision;
    for (int i = 0; i < m(); ++i) {
      double variance = expected.variance[i] = S(i, i);
      for (int j = 0; j < i; ++j) {
        double along = 0;
        for (int k = 0; k <= j; ++k) {
          along += W(j, k) * S(k, i);
        }
        for (int k = 0; k <= j; ++k) {
          W(i, k) -= along * precision[j] * W(j, k);
        }
        variance -= along * precision[j] * along;
      }
      precision[i] = 1 / std::max(variance, kInflation * S(i, i));
    }
    double peak = 1;
    for (int i = 0; i < m(); ++i) {
      const double inverse_std = std::sqrt(precision[i]);
      for (int k = 0; k < m(); ++k) {
        expected.whitener[i + (k * m())] = W(i, k) * inverse_std;
      }
      peak *= inverse_std * (std::numbers::inv_sqrtpi / std::numbers::sqrt2);
    }
    expected.peak = peak;
  }

  [[nodiscard]] Fit fit(const Expectation& expected, const Sighting& sighting) const override {
    if (sighting.detail == nullptr) {
      return {distance(expected, sighting.position, 0), expected.peak};
    }
    Expectation own;
    expect(expected, *sighting.detail, own);
    return {distance(own, sighting.position, 0), own.peak};
  }

  void gate(const Expectation& expected, Sightings sightings, std::span<const int> candidates,
            double limit, std::vector<Edge>& edges) const override {
    for (const int candidate : candidates) {
      const Fit own = sightings.details.empty()
                          ? Fit{distance(expected, sightings.positions, candidate), expected.peak}
                          : fit(expected, sightings.of(candidate, m()));
      if (own.distance <= limit) {
        Edge& edge = edges.emplace_back();
        edge.detection = candidate;
        edge.distance = own.distance;
        edge.peak = own.peak;
      }
    }
  }

  // Each detection has a gain of its own, so the hypotheses are merged one by one.
  void update_apart(const Expectation& expected, Sightings sightings, std::span<const Edge> edges,
                    Gaussian state) const {
    LocalGaussian merged(n());
    LocalGaussian term(n());
    MomentMatcher sum(merged.view());
    Expectation own;
    double miss = 1;
    for (const Edge& edge : edges) {
      if (edge.probability > 0) {
        const Edge taken{.detection = edge.detection, .probability = 1};
        std::ranges::copy(state.values(), term.view().values().begin());
        expect(expected, sightings.details[edge.detection], own);
        update(own, {sightings.positions}, {&taken, 1}, term.view());
        sum.add(edge.probability, term.view());
        miss -= edge.probability;
      }
    }
    sum.add(std::max(miss, 0.0), state);
    std::ranges::copy(merged.view().values(), state.values().begin());
  }

  void update(const Expectation& expected, Sightings sightings, std::span<const Edge> edges,
              Gaussian state) const override {
    if (!sightings.details.empty()) {
      update_apart(expected, sightings, edges, state);
      return;
    }
    const std::span<const double> positions = sightings.positions;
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
    Noise spread = hit * noise_of(expected) + miss * (innovation * innovation.transpose());
    for (const Edge& edge : edges) {
      const Residual apart = residual(expected, positions, edge.detection) - innovation;
      spread += edge.probability * (apart * apart.transpose());
    }
    const Slope H = slope_of(expected);
    const Noise W = Noise::load(expected.whitener, m(), m());
    const Square P = covariance_of(state);
    const Gain K = P * H.transpose() * (W.transpose() * W);
    const Square A = identity_ - K * H;  // Joseph's form
    const bool is_curved = !is_linear_ && sensor_->curvature(state.mean(), state.covariance()) > 0;
    const Mean x = mean_of(state);
    store(x + K * innovation, hit * (A * P * A.transpose()) + K * spread * K.transpose() + miss * P,
          state);
    if (is_curved) {
      StateVector from;
      x.store(from);
      sensor_->bend(from, state.mean(), state.covariance());
    }
  }

  void inform(ConstGaussian near, Sighting sighting, double weight,
              Gaussian message) const override {
    Expectation expected;
    Noise precision = precision_;
    expected.is_plain = is_linear_;
    if (sighting.detail == nullptr) {
      observe(near, expected);
    } else {
      observe(near, *sighting.detail, expected);
      precision.values = invert(AnyMatrix::load(expected.noise, m(), m())).values;
    }
    const Slope H = slope_of(expected);
    const Residual linearised = residual(expected, sighting.position, 0) + H * mean_of(near);
    const Gain weighted = weight * (H.transpose() * precision);
    (mean_of(message) + weighted * linearised).store(message.mean());
    (covariance_of(message) + weighted * H).store(message.covariance());
  }

  FATRACK_FLATTEN void retrodict(const Transition& step, double drive, ConstGaussian later,
                                 Gaussian earlier) const override {
    const Square F = square_of(step.matrix);
    const Square Y = covariance_of(later);
    const Square back = F.transpose() * inverse(identity_ + Y * process_noise(step, drive));
    (back * mean_of(later)).store(earlier.mean());
    (back * Y * F).store(earlier.covariance());
  }

  [[nodiscard]] FATRACK_FLATTEN bool combine(ConstGaussian predicted, ConstGaussian message,
                                             Gaussian informed) const override {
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
    } else if constexpr (N > 4) {  // where Eigen has no closed form
      return {invert(AnyMatrix::load({matrix.values.data(), size_t{N} * N}, N, N)).values};
    } else {
      return {matrix.values.inverse()};
    }
  }

  // These set the expected measurement and its slope.
  void observe(ConstGaussian state, Expectation& expected) const {
    if (expected.is_plain) {
      (slope_of(expected) * mean_of(state)).store(expected.mean);
    } else {
      sensor_->observe(state.mean(), expected.mean, expected.jacobian);
    }
  }
  // z = h(F x + w), where F and w go from the scan's time to the detection's.
  void observe(ConstGaussian state, const Detail& detail, Expectation& expected) const {
    expected.is_plain = false;
    if (detail.lag == 0 && detail.shift == Vector3{}) {
      observe(state, expected);
      noise_of(detail).store(expected.noise);
      return;
    }
    const Transition step = passing(detail.lag);
    const Square F = square_of(step.matrix);
    StateVector then;
    (F * mean_of(state)).store(then);
    for (int axis = 0; axis < motion_->axes(); ++axis) {
      then[axis] -= detail.shift[axis];
    }
    sensor_->observe(std::span(then).first(n()), expected.mean, expected.jacobian);
    const Slope H = slope_of(expected);
    (noise_of(detail) + H * process_noise(step, motion_->mean_drive()) * H.transpose())
        .store(expected.noise);
    (H * F).store(expected.jacobian);
  }
  [[nodiscard]] Square process_noise(const Transition& step, double drive) const {
    Square Q = drive * square_of(step.noise);
    motion_->add_wander(step, {Q.values.data(), Q.values.data() + (n() * n())});
    return Q;
  }
  // Custom motion knows only whole scans.
  [[nodiscard]] Transition passing(double seconds) const {
    Transition step;
    if (motion_->axes() > 0) {
      motion_->transition(seconds, std::abs(seconds) + kLeastSeconds, step);
    } else {
      identity_.store(step.matrix);
      Square::zero(n(), n()).store(step.noise);
    }
    return step;
  }

  [[nodiscard]] Slope slope_of(const Expectation& expected) const {
    return Slope::load(expected.is_plain ? linear_slope_ : expected.jacobian, m(), n());
  }
  [[nodiscard]] Noise noise_of(const Expectation& expected) const {
    return expected.is_plain ? noise_ : Noise::load(expected.noise, m(), m());
  }
  [[nodiscard]] Noise noise_of(const Detail& detail) const {
    Noise own = noise_;
    for (int axis = 0; axis < m(); ++axis) {
      own(axis, axis) =
          detail.deviation[axis] > 0 ? square(detail.deviation[axis]) : own(axis, axis);
    }
    return own;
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
    Square::of((covariance + covariance.transpose()).values.cwiseProduct(halves_.values))
        .store(state.covariance());
  }

  [[nodiscard]] Residual residual(const Expectation& expected, std::span<const double> positions,
                                  Index detection) const {
    Residual apart = Residual::load(positions.subspan(detection * m()), m(), 1) -
                     Residual::load(expected.mean, m(), 1);
    for (int axis = 0; !is_linear_ && axis < m(); ++axis) {
      apart(axis) = sensor_->difference(axis, apart(axis), 0);
    }
    return apart;
  }

  [[nodiscard]] double distance(const Expectation& expected, std::span<const double> positions,
                                Index detection) const {
    const Residual apart = residual(expected, positions, detection);
    double sum = 0;
    for (int i = 0; i < m(); ++i) {
      double white = 0;
      for (int k = 0; k <= i; ++k) {
        white += expected.whitener[i + (k * m())] * apart(k);
      }
      sum += square(white);
    }
    return sum;
  }

  const Motion* motion_;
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

std::unique_ptr<Kalman> make_kalman(const Motion& motion, const Sensor& sensor) {
  const std::pair sizes{motion.state_size(), sensor.size()};
  if (sizes == std::pair{2, 1}) {
    return std::make_unique<SizedKalman<2, 1>>(motion, sensor);
  }
  if (sizes == std::pair{2, 2}) {
    return std::make_unique<SizedKalman<2, 2>>(motion, sensor);
  }
  if (sizes == std::pair{3, 1}) {  // a range that wanders
    return std::make_unique<SizedKalman<3, 1>>(motion, sensor);
  }
  if (sizes == std::pair{4, 2}) {
    return std::make_unique<SizedKalman<4, 2>>(motion, sensor);
  }
  if (sizes == std::pair{6, 2}) {
    return std::make_unique<SizedKalman<6, 2>>(motion, sensor);
  }
  if (sizes == std::pair{6, 3}) {
    return std::make_unique<SizedKalman<6, 3>>(motion, sensor);
  }
  return std::make_unique<SizedKalman<Eigen::Dynamic, Eigen::Dynamic>>(motion, sensor);
}

}  // namespace fatrack::tracking
