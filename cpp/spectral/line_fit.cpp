#include "spectral/line_fit.hpp"

#include <algorithm>

#include "common/parallel.hpp"
#include "spectral/program.hpp"

namespace fatrack::spectral {
namespace {

// Even a fully trusted sample is wrong this often.
constexpr double kOutlierRate = 0.03;
// Relative to the signal's power. Below it a residual is rounding, or what the steps left over.
constexpr double kNoiseFloor = 1e-11;

// Multiplies by exp(i rate tau^2), with tau = (t - centre) / size.
void apply_chirp(double rate, Index size, Signal& signal) {
  const double bend = rate / square(static_cast<double>(size));
  const auto centre = static_cast<double>(centre_of(size));
  Complex value = unit_phasor(bend * centre * centre);
  Complex turn = unit_phasor(bend * (1 - (2 * centre)));
  const Complex turn_rate = unit_phasor(2 * bend);
  for (Index t = 0; t < signal.re.size(); ++t, value *= turn, turn *= turn_rate) {
    signal.set(t, signal[t] * value);
  }
}

double total_power(const std::vector<Atom>& atoms) {
  double total = 0;
  for (const Atom& atom : atoms) {
    total += square(atom.amplitude);
  }
  return total;
}

}  // namespace

void LineFitter::fit(std::span<const Complex> samples, std::span<const double> trust,
                     const FitOptions& options) {
  if (!load_samples(samples, trust)) {
    return;
  }
  if (options.chirp) {
    model_.chirp = choose_chirp();
  }
  add_lines(options);
}

bool LineFitter::load_samples(std::span<const Complex> samples, std::span<const double> trust) {
  size_ = std::ssize(samples);
  basis_.reset(size_);
  samples_.reset(size_);
  trust_.setZero(padded(size_));
  scratch_.resize(padded(size_));
  const double largest = largest_part(samples);
  scale_ = largest > 0 ? largest : 1;
  Index count = 0;
  for (Index t = 0; t < size_; ++t) {
    if (is_present(samples[t])) {
      samples_.set(t, samples[t] / scale_);
      trust_[t] = trust.empty() ? 1 : std::clamp(trust[t], 0.0, 1.0);
      if (std::norm(samples_[t]) > 0) {
        scratch_[count++] = std::norm(samples_[t]);
      }
    }
  }
  model_.atoms.clear();
  model_.chirp = 0;
  model_.noise = 0;
  model_.weight = trust_;
  if (count == 0 || !(trust_.sum() > 0)) {
    return false;
  }
  // Until there is a model, only its size can give a wrong sample away. Noise passes 10 times its
  // median power once in 1,000 samples.
  std::nth_element(scratch_.begin(), scratch_.begin() + (count / 2), scratch_.begin() + count);
  const double usual = 10 * scratch_[count / 2];
  scratch_ = samples_.re.square() + samples_.im.square();
  model_.weight *= (usual / scratch_.max(usual)).square();
  power_ = (model_.weight * scratch_).sum() / model_.weight.sum();
  model_.noise = power_;
  return power_ > 0;
}

// In z(t) conj(z(t - lag)), a chirp common to all lines becomes one tone. It is kept only if
// undoing it clearly sharpens the spectrum.
double LineFitter::choose_chirp() {
  const auto sharpness = [&](double rate) {
    weighted_.re = model_.weight * samples_.re;
    weighted_.im = model_.weight * samples_.im;
    if (rate != 0) {
      apply_chirp(-rate, size_, weighted_);
    }
    polynomial_.set(weighted_, size_);
    return polynomial_.concentration();
  };
  double best = 1.15 * sharpness(0);
  double chosen = 0;
  // Two lags, since a vibration can null the tone at one of them.
  for (const Index lag : {3, 4}) {
    weighted_.reset(size_);
    for (Index t = lag; t < size_; ++t) {
      weighted_.set(t, model_.weight[t] * model_.weight[t - lag] * samples_[t] *
                           std::conj(samples_[t - lag]));
    }
    polynomial_.set(weighted_, size_);
    const double rate = polynomial_.rough_peak().omega * square(static_cast<double>(size_)) /
                        static_cast<double>(2 * lag);
    if (std::abs(rate) > 2) {
      if (const double sharp = sharpness(rate); sharp > best) {
        best = sharp;
        chosen = rate;
      }
    }
  }
  return chosen;
}

void LineFitter::add_lines(const FitOptions& options) {
  const auto size = static_cast<double>(size_);
  dechirp();
  best_ = model_;
  best_.chirp = 0;
  // Noise alone lowers the misfit by the factor r with probability about trials * r^(freedom - 1).
  // The score is -log of that, less -log of the false-alarm rate, summed over the lines.
  const double trials = size * std::sqrt(2 + std::log(size));
  // Choosing a chirp is a search too, worth about size^1.7 more trials on noise.
  double score = model_.chirp != 0 ? -1.7 * std::log(size) : 0;
  double best_score = 0;
  double misfit = evaluate();
  for (int failures = 0; line_count() < options.max_lines && freedom() > 3.5;) {
    poll_interrupt();
    const double total = model_.weight.sum();
    if (misfit <= kNoiseFloor * power_ * total) {
      break;
    }
    polynomial_.set(weighted_, size_);
    const Peak peak = polynomial_.rough_peak();
    const double price =
        std::log(trials / (model_.atoms.empty() ? options.false_alarm : options.extra_false_alarm));
    const double exponent = freedom() - 1;
    const double hoped =
        -exponent * std::log(std::max(1 - (square(peak.height) / total / misfit), 1e-9));
    if (hoped < std::log(trials) ||
        (failures == options.patience && score + (1.2 * hoped) - price < best_score)) {
      break;
    }
    model_.atoms.push_back({peak.height / total, std::arg(peak.value), peak.omega});
    const double after = std::max(refine(options.steps), kNoiseFloor * power_ * total);
    score += (exponent * std::log(misfit / after)) - price;
    model_.noise = after / freedom();
    if (score > best_score) {
      best_score = score;
      failures = 0;
      reweight();
      misfit = evaluate();
      best_ = model_;
    } else if (++failures > options.patience) {
      break;
    } else {
      misfit = after;
    }
  }
  model_ = best_;
  dechirp();
  if (!model_.atoms.empty()) {
    for (int round = 0; round < (options.steps + 1) / 2; ++round) {
      const double before = model_.noise;
      model_.noise = std::max(refine(1) / std::max(freedom(), 1.0), kNoiseFloor * power_);
      reweight();
      if (round > 0 && std::abs(before - model_.noise) * freedom() < 0.1 * before) {
        break;  // the round changed a tenth of a sample's worth of noise
      }
    }
    // A line that only made up for an outlier, before that was recognised, has faded by now.
    const double faded = model_.noise / model_.weight.sum();
    if (std::erase_if(model_.atoms,
                      [&](const Atom& atom) { return square(atom.amplitude) < faded; }) > 0) {
      evaluate();
    }
  }
}

Index LineFitter::unknowns() const { return (3 * line_count()) + (model_.chirp != 0 ? 1 : 0); }

// In complex degrees of freedom.
double LineFitter::freedom() const {
  return model_.weight.sum() - (static_cast<double>(unknowns()) / 2);
}

void LineFitter::dechirp() {
  dechirped_ = samples_;
  if (model_.chirp != 0) {
    apply_chirp(-model_.chirp, size_, dechirped_);
  }
}

// Returns the weighted sum of squared residuals.
double LineFitter::evaluate() {
  basis_.set(model_.atoms);
  basis_.synthesise(model_.atoms, signal_);
  residual_.re = dechirped_.re - signal_.re;
  residual_.im = dechirped_.im - signal_.im;
  weighted_.re = model_.weight * residual_.re;
  weighted_.im = model_.weight * residual_.im;
  return (weighted_.re * residual_.re + weighted_.im * residual_.im).sum();
}

// One step of expectation-maximisation: the sample is the signal plus noise, or else anything of
// the signal's power.
void LineFitter::reweight() {
  const double wide = (2 * power_) + model_.noise;
  // Residuals of fitted samples are smaller than the noise; widening keeps the fit from shedding
  // good samples one after another.
  const double narrow = std::min(1.25 * model_.noise, wide);
  const auto prior = trust_ * (1 - kOutlierRate);
  scratch_ = (residual_.re.square() + residual_.im.square()) * (1 / narrow - 1 / wide);
  model_.weight = prior / (prior + (1 - prior) * (narrow / wide) * scratch_.min(300.0).exp());
}

bool LineFitter::factor_normal_matrix() {
  const Index count = unknowns();
  system_.resize(count);
  const Moments self = basis_.self_gram(model_.weight);
  for (Index j = 0; j < line_count(); ++j) {
    for (Index k = 0; k <= j; ++k) {
      system_.matrix().block<3, 3>(3 * j, 3 * k) =
          curvature_block(j == k ? self : basis_.gram(j, k, model_.weight));
    }
  }
  if (model_.chirp != 0) {
    const auto lever = basis_.tau().square();
    chirp_column_.re = -model_.weight * lever * signal_.im;
    chirp_column_.im = model_.weight * lever * signal_.re;
    for (Index k = 0; k < line_count(); ++k) {
      const Moments y = basis_.correlate(k, chirp_column_);
      system_.matrix().row(count - 1).segment<3>(3 * k) << y[0].real(), y[0].imag(), y[1].imag();
    }
    system_.matrix()(count - 1, count - 1) =
        (lever * (chirp_column_.im * signal_.re - chirp_column_.re * signal_.im)).sum();
  }
  // A little damping, in step with the noise, for lines so close that they are hard to tell apart.
  const double ridge = 1e-10 * self[0].real() + (0.1 * model_.noise / power_);
  system_.matrix().diagonal().head(3 * line_count()).array() += ridge / 12;
  return system_.factor();
}

// Gauss-Newton on all lines together. Returns the misfit.
double LineFitter::refine(int steps) {
  double misfit = evaluate();
  for (int step = 0; step < steps && factor_normal_matrix(); ++step) {
    const Index count = unknowns();
    for (Index k = 0; k < line_count(); ++k) {
      const Moments y = basis_.correlate(k, weighted_);
      system_.vector().segment<3>(3 * k) << y[0].real(), y[0].imag(), y[1].imag();
    }
    const double chirp_before = model_.chirp;
    if (chirp_before != 0) {
      system_.vector()[count - 1] =
          (chirp_column_.re * residual_.re + chirp_column_.im * residual_.im).sum();
    }
    system_.solve();
    previous_ = model_.atoms;
    const double before = misfit;
    for (const double length : {1.0, 0.3, 0.1, 0.0}) {
      for (Index k = 0; k < line_count(); ++k) {
        const Atom& from = previous_[k];
        const Eigen::Vector3d move = length * system_.vector().segment<3>(3 * k);
        const Complex moved(from.amplitude + move[0], move[1]);
        const double amplitude = std::max(std::sqrt(std::norm(moved)), 1e-30);
        const double shift = std::clamp(move[2] / std::max(from.amplitude, amplitude), -2.0, 2.0);
        model_.atoms[k] = {amplitude, from.phase + std::arg(moved),
                           from.omega + (shift / static_cast<double>(size_))};
      }
      if (chirp_before != 0) {
        model_.chirp = chirp_before + (length * system_.vector()[count - 1]);
        dechirp();
      }
      misfit = evaluate();
      // Two close lines can mimic a drift by growing huge and cancelling. They are no answer.
      if (misfit <= before &&
          total_power(model_.atoms) <= std::max(2 * power_, total_power(previous_))) {
        break;
      }
    }
    if ((before - misfit) * freedom() < 0.5 * misfit) {
      break;  // the step gained less than half a sample's worth of noise
    }
  }
  return misfit;
}

void LineFitter::lines(std::vector<Line>& lines) const {
  to_lines(model_.atoms, centre_of(size_), scale_, lines);
}

void LineFitter::predict(std::span<Complex> fitted, std::span<Complex> mean,
                         std::span<double> variance) {
  std::ranges::fill(fitted, kMissing);
  std::ranges::fill(mean, kMissing);
  std::ranges::fill(variance, kNaN);
  if (model_.atoms.empty() || !factor_normal_matrix()) {
    return;
  }
  // The Jacobian, real parts above imaginary ones, whitened by the normal matrix. A row's squared
  // length is then the variance of the fit there, over the noise's.
  const Index length = std::ssize(mean);
  const Index count = unknowns();
  const auto centre = static_cast<double>(centre_of(size_));
  const auto tau = [&](Index t) {
    return (static_cast<double>(t) - centre) / static_cast<double>(size_);
  };
  if (columns_.rows() != 2 * length || columns_.cols() < count) {
    columns_.resize(2 * length, 2 * count);
  }
  const auto set_column = [&](Index column, Index t, Complex value) {
    columns_(t, column) = value.real();
    columns_(length + t, column) = value.imag();
  };
  signal_.reset(length);
  for (Index k = 0; k < line_count(); ++k) {
    const Atom& atom = model_.atoms[k];
    const Complex turn = unit_phasor(atom.omega);
    Complex value = unit_phasor(atom.phase - (atom.omega * centre));
    for (Index t = 0; t < length; ++t, value *= turn) {
      const Complex across(-value.imag(), value.real());
      set_column(3 * k, t, value);
      set_column((3 * k) + 1, t, across);
      set_column((3 * k) + 2, t, across * tau(t));
      signal_.set(t, signal_[t] + atom.amplitude * value);
    }
  }
  if (model_.chirp != 0) {
    for (Index t = 0; t < length; ++t) {
      set_column(count - 1, t, Complex(0, square(tau(t))) * signal_[t]);
    }
    apply_chirp(model_.chirp, size_, signal_);
  }
  scratch_.setZero(2 * length);
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k < j; ++k) {
      columns_.col(j) -= system_.matrix()(j, k) * columns_.col(k);
    }
    columns_.col(j) *= 1 / system_.matrix()(j, j);
    scratch_ += columns_.col(j).square();
  }
  for (Index t = 0; t < length; ++t) {
    const double spread = (scratch_[t] + scratch_[length + t]) / 2;
    const double own = t < size_ ? std::min(model_.weight[t] * spread, 0.95) : 0;
    const Complex pull = t < size_ ? (samples_[t] - signal_[t]) * (own / (1 - own)) : Complex(0);
    fitted[t] = scale_ * signal_[t];
    mean[t] = scale_ * (signal_[t] - pull);
    variance[t] = noise() * (1 + (spread / (1 - own)));
  }
}

}  // namespace fatrack::spectral
