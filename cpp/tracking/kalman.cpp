#include "tracking/kalman.hpp"

#include <Eigen/LU>
#include <algorithm>

#include "tracking/motion.hpp"
#include "tracking/polar.hpp"
#include "tracking/small_matrix.hpp"

namespace fatrack::tracking {
namespace {

// N and M are the sizes of the state and the measurement, or Eigen::Dynamic.
template <int N, int M>
class SizedKalman final : public Kalman {
  using Mean = Plain<N, 1>;
  using Covariance = Plain<N, N>;
  using Measurement = Plain<M, 1>;
  using Noise = Plain<M, M>;
  using Slope = Plain<M, N>;
  using Gain = Plain<N, M>;

 public:
  explicit SizedKalman(const Model& model)
      : model_(model),
        identity_(Covariance::Identity(n(), n())),
        halves_(identity_),
        transition_(identity_),
        transition_back_(identity_),
        process_noise_(identity_),
        noise_(load<Noise>(model.measurement_noise.data(), m(), m())),
        precision_(
            load<Noise>(invert(from_rows(model.measurement_noise, m(), m())).data(), m(), m())) {
    for (int i = 0; i < n(); ++i) {
      for (int j = 0; j < n(); ++j) {
        halves_(i, j) = i == j ? 0.5 * (1 + kInflation) : 0.5;
      }
    }
    if (!model.polar) {
      save(from_rows(model.observation, m(), n()), linear_slope_.data());
    }
  }

  void set_step(double seconds) override {
    if (seconds != seconds_) {
      seconds_ = seconds;
      motion_matrices(model_, seconds, transition_.data(), process_noise_.data());
      transition_back_ = transposed(transition_);
    }
  }

  void predict(const double* from, double* to) const override {
    const Covariance moved = times(times(transition_, covariance_of(from)), transition_back_);
    save(times(transition_, mean_of(from)), to);
    store(moved + process_noise_, to);
  }

  void expect(const double* state, Expectation& expected) const override {
    const Slope slope = observe(state, expected);
    const Noise innovation = times_transposed(times(slope, covariance_of(state)), slope) + noise_;
    expected.variance = {innovation(0, 0), innovation(m() > 1 ? 1 : 0, m() > 1 ? 1 : 0)};
    // Gram-Schmidt under S gives the inverse Cholesky factor row by row.
    const auto whitener = [&](int i, int j) -> double& { return expected.whitener[i + (j * m())]; };
    double peak = 1;
    for (int i = 0; i < m(); ++i) {
      for (int k = 0; k < m(); ++k) {
        whitener(i, k) = i == k ? 1 : 0;
      }
      double variance = innovation(i, i);
      for (int j = 0; j < i; ++j) {
        double along = 0;
        for (int k = 0; k <= j; ++k) {
          along += whitener(j, k) * innovation(k, i);
        }
        for (int k = 0; k <= j; ++k) {
          whitener(i, k) -= along * whitener(j, k);
        }
        variance -= along * along;
      }
      const double inverse_std = 1 / std::sqrt(std::max(variance, kInflation * innovation(i, i)));
      for (int k = 0; k <= i; ++k) {
        whitener(i, k) *= inverse_std;
      }
      peak *= inverse_std * (std::numbers::inv_sqrtpi / std::numbers::sqrt2);
    }
    expected.peak = peak;
  }

  void gate(const Expectation& expected, const double* positions, std::span<const int> candidates,
            double limit, std::vector<Edge>& edges) const override {
    for (const int candidate : candidates) {
      const Measurement apart = residual(expected, positions, candidate);
      double distance = 0;
      for (int i = 0; i < m(); ++i) {
        double white = 0;
        for (int k = 0; k <= i; ++k) {
          white += expected.whitener[i + (k * m())] * apart(k, 0);
        }
        distance += square(white);
      }
      if (distance <= limit) {
        edges.push_back({.detection = candidate, .distance = distance});
      }
    }
  }

  void update(const Expectation& expected, const double* positions, std::span<const Edge> edges,
              double* state) const override {
    double hit = 0;
    Measurement combined = Measurement::Zero(m(), 1);
    for (const Edge& edge : edges) {
      hit += edge.probability;
      combined += edge.probability * residual(expected, positions, edge.detection);
    }
    if (!(hit > 0)) {
      return;
    }
    const double miss = std::max(1 - hit, 0.0);
    // The spread of the hypotheses is summed from squares, so that it cannot turn negative.
    Noise spread = hit * noise_;
    spread += miss * times_transposed(combined, combined);
    for (const Edge& edge : edges) {
      const Measurement apart = residual(expected, positions, edge.detection) - combined;
      spread += edge.probability * times_transposed(apart, apart);
    }
    const Slope slope = slope_of(expected);
    const auto whitener = load<Noise>(expected.whitener.data(), m(), m());
    const Covariance prior = covariance_of(state);
    const Gain gain = times(times_transposed(prior, slope), times(transposed(whitener), whitener));
    // Joseph's form: (I - K H) P (I - K H)^T + K R K^T.
    const Covariance keep = identity_ - times(gain, slope);
    Covariance posterior = times_transposed(times(gain, spread), gain);
    posterior += hit * times_transposed(times(keep, prior), keep);
    posterior += miss * prior;
    save<Mean>(mean_of(state) + times(gain, combined), state);
    store(posterior, state);
  }

  void look_back(const double* state, const double* position, double weight, const double* later,
                 double* earlier) const override {
    Mean vector = mean_of(later);
    Covariance matrix = covariance_of(later);
    if (weight > 0) {
      Expectation expected;
      const Slope slope = observe(state, expected);
      const Measurement linear = residual(expected, position, 0) + times(slope, mean_of(state));
      const Gain weighted = times(transposed(slope), precision_);
      vector += weight * times(weighted, linear);
      matrix += weight * times(weighted, slope);
    }
    const Covariance back = times(transition_back_, inverse_of_one_plus(matrix, process_noise_));
    save(times(back, vector), earlier);
    save(times(times(back, matrix), transition_), earlier + n());
  }

  bool combine(const double* predicted, const double* message, double* informed) const override {
    const Mean mean = mean_of(predicted);
    const Covariance prior = covariance_of(predicted);
    const Covariance information = covariance_of(message);
    const Covariance covariance = times(inverse_of_one_plus(prior, information), prior);
    const Mean pull = mean_of(message) - times(information, mean);
    save<Mean>(mean + times(covariance, pull), informed);
    store(covariance, informed);
    for (int k = 0; k < n(); ++k) {
      if (!(covariance(k, k) > 0 && covariance(k, k) <= 2 * prior(k, k))) {
        return false;
      }
    }
    return true;
  }

 private:
  [[nodiscard]] FATRACK_FLATTEN Covariance inverse_of_one_plus(const Covariance& left,
                                                               const Covariance& right) const {
    const Covariance sum = times(left, right) + identity_;
    if constexpr (N == Eigen::Dynamic) {
      return invert(sum);
    } else {
      return sum.inverse();
    }
  }

  // Sets the expected measurement, and returns its slope.
  Slope observe(const double* state, Expectation& expected) const {
    if (model_.polar) {
      observe_polar(model_, state, expected.mean.data(), expected.jacobian.data());
    } else {
      save(times(slope_of(expected), mean_of(state)), expected.mean.data());
    }
    return slope_of(expected);
  }

  [[nodiscard]] int n() const { return N == Eigen::Dynamic ? model_.state_size : N; }
  [[nodiscard]] int m() const { return M == Eigen::Dynamic ? model_.measurement_size : M; }

  [[nodiscard]] Slope slope_of(const Expectation& expected) const {
    return load<Slope>((model_.polar ? expected.jacobian : linear_slope_).data(), m(), n());
  }
  [[nodiscard]] Mean mean_of(const double* state) const { return load<Mean>(state, n(), 1); }
  [[nodiscard]] Covariance covariance_of(const double* state) const {
    return load<Covariance>(state + n(), n(), n());
  }

  void store(const Covariance& covariance, double* state) const {
    save<Covariance>((covariance + transposed(covariance)).cwiseProduct(halves_), state + n());
  }

  [[nodiscard]] Measurement residual(const Expectation& expected, const double* positions,
                                     Index detection) const {
    Measurement apart = load<Measurement>(positions + (detection * m()), m(), 1) -
                        load<Measurement>(expected.mean.data(), m(), 1);
    if constexpr (M != 1) {
      if (model_.polar) {
        apart(1, 0) = wrap_angle(apart(1, 0));
      }
    }
    return apart;
  }

  Model model_;
  double seconds_ = kNaN;
  // Whole matrices, because writing a diagonal alone stalls the vector loads that follow.
  Covariance identity_;
  Covariance halves_;  // and on the diagonal the inflation
  Covariance transition_;
  Covariance transition_back_;  // its transpose
  Covariance process_noise_;
  Noise noise_;
  Noise precision_;
  decltype(Expectation::jacobian) linear_slope_{};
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
