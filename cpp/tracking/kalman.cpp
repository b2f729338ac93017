#include "tracking/kalman.hpp"

#include <Eigen/Core>
#include <Eigen/LU>
#include <algorithm>

#include "tracking/motion.hpp"
#include "tracking/polar.hpp"

namespace fatrack::tracking {
namespace {

SmallMatrix invert(const SmallMatrix& matrix) { return matrix.partialPivLu().inverse(); }

// N and M are the sizes of the state and the measurement, or Eigen::Dynamic.
template <int N, int M>
class SizedKalman final : public Kalman {
  static constexpr int kRoomN = N == Eigen::Dynamic ? kMaxState : N;
  // At dynamic sizes, Eigen rounds a product differently according to its destination's alignment.
  // So every matrix has room for whole packets, and products go to a matrix, never to a Map.
  static constexpr int kRoomM = M == Eigen::Dynamic ? 8 : M;
  template <int Rows, int Columns, int RoomRows, int RoomColumns>
  using Matrix = Eigen::Matrix<double, Rows, Columns,
                               (Rows == 1 && Columns != 1) ? Eigen::RowMajor : Eigen::ColMajor,
                               RoomRows, RoomColumns>;
  using Mean = Matrix<N, 1, kRoomN, 1>;
  using Covariance = Matrix<N, N, kRoomN, kRoomN>;
  using Measurement = Matrix<M, 1, kRoomM, 1>;
  using Noise = Matrix<M, M, kRoomM, kRoomM>;
  using Slope = Matrix<M, N, kRoomM, kRoomN>;
  using Gain = Matrix<N, M, kRoomN, kRoomM>;

 public:
  explicit SizedKalman(const Model& model) : model_(model) {
    transition_.setIdentity(n(), n());
    process_noise_.setZero(n(), n());
    noise_ = Eigen::Map<const Noise>(model.measurement_noise.data(), m(), m());
    precision_ = invert(noise_);
    identity_.setIdentity(n(), n());
    halves_.setConstant(n(), n(), 0.5);
    halves_.diagonal() *= 1 + kInflation;
    slope_.setZero(m(), n());
    if (!model.polar) {
      slope_ = Eigen::Map<const Gain>(model.observation.data(), n(), m()).transpose();
    }
  }

  void set_step(double seconds) override {
    if (seconds != seconds_) {
      seconds_ = seconds;
      motion_matrices(model_, seconds, transition_.data(), process_noise_.data());
    }
  }

  void predict(const double* from, double* to) const override {
    const Mean mean = transition_.lazyProduct(Eigen::Map<const Mean>(from, n()));
    const Covariance moved =
        times(times(transition_, covariance_of(from)), transition_.transpose());
    Eigen::Map<Mean>(to, n()) = mean;
    store(moved + process_noise_, to);
  }

  void expect(const double* state, Expectation& expected) const override {
    observe(state, expected);
    const auto slope = slope_of(expected);
    const Slope half = slope.lazyProduct(covariance_of(state));
    const Noise innovation = half.lazyProduct(slope.transpose()) + noise_;
    expected.variance = {innovation(0, 0), innovation(m() > 1 ? 1 : 0, m() > 1 ? 1 : 0)};
    // Gram-Schmidt under S gives the inverse Cholesky factor row by row.
    Noise whitener = Noise::Identity(m(), m());
    double peak = 1;
    for (int i = 0; i < m(); ++i) {
      double variance = innovation(i, i);
      for (int j = 0; j < i; ++j) {
        const double along = whitener.row(j).dot(innovation.col(i));
        whitener.row(i) -= along * whitener.row(j);
        variance -= along * along;
      }
      const double inverse_std = 1 / std::sqrt(std::max(variance, kInflation * innovation(i, i)));
      whitener.row(i) *= inverse_std;
      peak *= inverse_std * (std::numbers::inv_sqrtpi / std::numbers::sqrt2);
    }
    Eigen::Map<Noise>(expected.whitener.data(), m(), m()) = whitener;
    expected.peak = peak;
  }

  void gate(const Expectation& expected, const double* positions, std::span<const int> candidates,
            double limit, std::vector<Edge>& edges) const override {
    const Eigen::Map<const Noise> whitener(expected.whitener.data(), m(), m());
    for (const int candidate : candidates) {
      const double distance =
          whitener.lazyProduct(residual(expected, positions, candidate)).squaredNorm();
      if (distance <= limit) {
        edges.push_back({.detection = candidate, .distance = distance});
      }
    }
  }

  void update(const Expectation& expected, const double* positions, std::span<const Edge> edges,
              double* state) const override {
    double hit = 0;
    Measurement combined = Measurement::Zero(m());
    for (const Edge& edge : edges) {
      hit += edge.probability;
      combined += edge.probability * residual(expected, positions, edge.detection);
    }
    if (!(hit > 0)) {
      return;
    }
    const double miss = std::max(1 - hit, 0.0);
    // The spread of the hypotheses is summed from squares, so that it cannot turn negative.
    Noise spread = hit * noise_ + miss * combined.lazyProduct(combined.transpose());
    for (const Edge& edge : edges) {
      const Measurement apart = residual(expected, positions, edge.detection) - combined;
      spread += edge.probability * apart.lazyProduct(apart.transpose());
    }
    const auto slope = slope_of(expected);
    const Eigen::Map<const Noise> whitener(expected.whitener.data(), m(), m());
    const Covariance prior = covariance_of(state);
    const Gain cross = prior.lazyProduct(slope.transpose());
    const Noise precision = whitener.transpose().lazyProduct(whitener);
    const Gain gain = cross.lazyProduct(precision);
    // Joseph's form: (I - K H) P (I - K H)^T + K R K^T.
    const Covariance keep = identity_ - gain.lazyProduct(slope);
    const Covariance kept = times(times(keep, prior), keep.transpose());
    const Gain gained = gain.lazyProduct(spread);
    Eigen::Map<Mean>(state, n()) += Mean(gain.lazyProduct(combined));
    store(miss * prior + hit * kept + gained.lazyProduct(gain.transpose()), state);
  }

  void look_back(const double* state, const double* position, double weight, const double* later,
                 double* earlier) const override {
    Mean vector = Eigen::Map<const Mean>(later, n());
    Covariance matrix = covariance_of(later);
    if (weight > 0) {
      Expectation expected;
      observe(state, expected);
      const auto slope = slope_of(expected);
      const Measurement linear =
          residual(expected, position, 0) + slope.lazyProduct(Eigen::Map<const Mean>(state, n()));
      const Gain weighted = weight * slope.transpose().lazyProduct(precision_);
      vector += weighted.lazyProduct(linear);
      matrix += weighted.lazyProduct(slope);
    }
    const Covariance back =
        times(transition_.transpose(), inverse_of_one_plus(matrix, process_noise_));
    Eigen::Map<Mean>(earlier, n()) = Mean(back.lazyProduct(vector));
    Eigen::Map<Covariance>(earlier + n(), n(), n()) = times(times(back, matrix), transition_);
  }

  bool combine(const double* predicted, const double* message, double* informed) const override {
    const Mean mean = Eigen::Map<const Mean>(predicted, n());
    const Covariance prior = covariance_of(predicted);
    const Covariance information = covariance_of(message);
    const Covariance covariance = times(inverse_of_one_plus(prior, information), prior);
    const Mean pull = Eigen::Map<const Mean>(message, n()) - information.lazyProduct(mean);
    Eigen::Map<Mean>(informed, n()) = mean + Mean(covariance.lazyProduct(pull));
    store(covariance, informed);
    return (covariance.diagonal().array() > 0).all() &&
           (covariance.diagonal().array() <= 2 * prior.diagonal().array()).all();
  }

 private:
  static Covariance times(const Covariance& left, const Covariance& right) {
    return left.lazyProduct(right);
  }

  [[nodiscard]] FATRACK_FLATTEN Covariance inverse_of_one_plus(const Covariance& left,
                                                               const Covariance& right) const {
    const Covariance sum = times(left, right) + identity_;
    if constexpr (N != Eigen::Dynamic && N <= 4) {
      return sum.inverse();
    } else {
      return invert(sum);
    }
  }

  void observe(const double* state, Expectation& expected) const {
    if (model_.polar) {
      observe_polar(model_, state, expected.mean.data(), expected.jacobian.data());
      return;
    }
    Eigen::Map<Measurement>(expected.mean.data(), m()) =
        Measurement(slope_.lazyProduct(Eigen::Map<const Mean>(state, n())));
  }

  [[nodiscard]] auto slope_of(const Expectation& expected) const {
    return Eigen::Map<const Slope>(model_.polar ? expected.jacobian.data() : slope_.data(), m(),
                                   n());
  }

  [[nodiscard]] int n() const { return N == Eigen::Dynamic ? model_.state_size : N; }
  [[nodiscard]] int m() const { return M == Eigen::Dynamic ? model_.measurement_size : M; }

  [[nodiscard]] auto covariance_of(const double* state) const {
    return Eigen::Map<const Covariance>(state + n(), n(), n());
  }

  void store(const Covariance& covariance, double* state) const {
    Eigen::Map<Covariance>(state + n(), n(), n()) =
        (covariance + covariance.transpose()).cwiseProduct(halves_);
  }

  [[nodiscard]] Measurement residual(const Expectation& expected, const double* positions,
                                     Index detection) const {
    Measurement apart = Eigen::Map<const Measurement>(positions + (detection * m()), m()) -
                        Eigen::Map<const Measurement>(expected.mean.data(), m());
    if constexpr (M != 1) {
      if (model_.polar) {
        apart[1] = wrap_angle(apart[1]);
      }
    }
    return apart;
  }

  Model model_;
  double seconds_ = kNaN;
  Covariance transition_;
  Covariance process_noise_;
  Noise noise_;
  Noise precision_;
  Slope slope_;  // of a linear sensor
  // Whole matrices, because writing a diagonal alone stalls the vector loads that follow.
  Covariance identity_;
  Covariance halves_;  // and on the diagonal the inflation
};

}  // namespace

std::unique_ptr<Kalman> make_kalman(const Model& model) {
  const std::pair sizes{model.state_size, model.measurement_size};
  if (sizes == std::pair{2, 1}) {
    return std::make_unique<SizedKalman<2, 1>>(model);
  }
  if (sizes == std::pair{4, 2}) {
    return std::make_unique<SizedKalman<4, 2>>(model);
  }
  return std::make_unique<SizedKalman<Eigen::Dynamic, Eigen::Dynamic>>(model);
}

}  // namespace fatrack::tracking
