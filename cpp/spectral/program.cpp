#include "spectral/program.hpp"

#include <algorithm>

#include "common/require.hpp"

namespace fatrack::spectral {

double largest_part(std::span<const Complex> values) {
  double largest = 0;
  for (const Complex value : values) {
    require(!std::isinf(value.real()) && !std::isinf(value.imag()),
            "a sample or prior value is infinite; it must be finite, or NaN where missing");
    if (is_present(value)) {
      largest = std::max({largest, std::abs(value.real()), std::abs(value.imag())});
    }
  }
  return largest;
}

void Program::reset(std::span<const Complex> samples, std::span<const Complex> prior,
                    Weights weights) {
  require(weights.gamma > 0 && std::isfinite(weights.gamma), "gamma must be positive and finite");
  require(weights.lambda > 0, "lam must be positive");
  require(weights.zeta >= 0 && weights.zeta <= 1e12, "zeta must be between 0 and 1e12");
  size_ = std::ssize(samples);
  const double largest = std::max(largest_part(samples), largest_part(prior));
  scale_ = largest > 0 ? largest : 1;
  // Past these bounds a weight no longer changes the answer in double precision.
  const auto scaled = [&](double weight) { return std::clamp(weight / scale_, 1e-60, 1e60); };
  weights_ = {scaled(weights.gamma), scaled(weights.lambda), weights.zeta};
  samples_.reset(size_);
  prior_.reset(size_);
  present_.setZero(padded(size_));
  prior_weight_.setZero(padded(size_));
  for (Index t = 0; t < size_; ++t) {
    if (is_present(samples[t])) {
      samples_.set(t, samples[t] / scale_);
      present_[t] = 1;
    }
    if (!prior.empty() && is_present(prior[t])) {
      prior_.set(t, prior[t] / scale_);
      prior_weight_[t] = weights.zeta;
    }
  }
}

void Program::measure(const Signal& signal, Misfit& misfit) const {
  if (misfit.keep.size() != present_.size()) {
    misfit.clipped.reset(size_);
    misfit.dual.reset(size_);
    misfit.keep.resize(present_.size());
  }
  Pack loss = Pack::Zero();
  for (Index t = 0; t < present_.size(); t += kLanes) {
    const Pack re = load(&samples_.re[t]) - load(&signal.re[t]);
    const Pack im = load(&samples_.im[t]) - load(&signal.im[t]);
    const Pack power = re * re + im * im;
    const Pack keep = load(&present_[t]) * (lambda() / power.sqrt().max(lambda()));
    const Pack pull_re = load(&prior_.re[t]) - load(&signal.re[t]);
    const Pack pull_im = load(&prior_.im[t]) - load(&signal.im[t]);
    const Pack pull = load(&prior_weight_[t]);
    loss += power * keep * (1 - keep * 0.5) + 0.5 * pull * (pull_re * pull_re + pull_im * pull_im);
    store(&misfit.keep[t], keep);
    store(&misfit.clipped.re[t], keep * re);
    store(&misfit.clipped.im[t], keep * im);
    store(&misfit.dual.re[t], keep * re + pull * pull_re);
    store(&misfit.dual.im[t], keep * im + pull * pull_im);
  }
  misfit.loss = loss.sum();
}

double Program::feasible_share(double peak) const { return peak > gamma() ? gamma() / peak : 1; }

double Program::gap(double primal, const Misfit& misfit, double peak) const {
  const Signal& q = misfit.clipped;
  const auto g_re = misfit.dual.re - q.re;
  const auto g_im = misfit.dual.im - q.im;
  const double linear =
      (q.re * samples_.re + q.im * samples_.im + g_re * prior_.re + g_im * prior_.im).sum();
  double quadratic = (q.re.square() + q.im.square()).sum();
  if (weights_.zeta > 0) {
    quadratic += (g_re.square() + g_im.square()).sum() / weights_.zeta;
  }
  const double share = feasible_share(peak);
  const double dual = share * (linear - (share * quadratic / 2));
  return primal > 0 ? std::max(0.0, (primal - dual) / primal) : 0;
}

void Program::report(const Signal& signal, const Misfit& misfit, const std::vector<Atom>& atoms,
                     double primal, double peak, Solution& solution) const {
  const double dual_scale = scale_ * feasible_share(peak);
  for (Index t = 0; t < size_; ++t) {
    solution.signal[t] = scale_ * signal[t];
    solution.outliers[t] = scale_ * (present_[t] - misfit.keep[t]) * (samples_[t] - signal[t]);
    solution.dual[t] = dual_scale * misfit.dual[t];
  }
  to_lines(atoms, centre_of(size_), scale_, solution.lines);
  solution.objective = primal * scale_ * scale_;
}

}  // namespace fatrack::spectral
