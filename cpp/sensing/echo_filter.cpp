#include "sensing/echo_filter.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

// The share of the power taken to be coherent. It suits the weak echoes that need the evidence; a
// strong one only gives less than it could.
constexpr float kCoherentShare = 2.0F / 3;
// An echo forgets its phase over 14 scans, and in that time its Doppler moves by a bin or two.
constexpr double kPhaseMemory = 0.93;
constexpr double kDrift = 0.08;
// Where a target turns back, or another scatterer takes over.
constexpr double kJump = 0.005;
constexpr double kPowerMemory = 0.8;

// In lanes, so that the compiler may vectorise it without changing the result.
float sum_of(const PerDoppler& values) {
  constexpr int kLanes = 8;
  std::array<float, kLanes> lanes{};
  for (int first = 0; first < kDopplerBins; first += kLanes) {
    for (int lane = 0; lane < kLanes; ++lane) {
      lanes[lane] += values[first + lane];
    }
  }
  return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
         ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

PerDoppler diffused(const PerDoppler& values, float drift) {
  PerDoppler spread;
  for (int k = 0; k < kDopplerBins; ++k) {
    spread[k] = values[k] * (1 - (2 * drift));
  }
  std::array<float, kDopplerBins + 2> ring;
  std::ranges::copy(values, ring.begin() + 1);
  ring.front() = values.back();
  ring.back() = values.front();
  for (int k = 0; k < kDopplerBins; ++k) {
    spread[k] += drift * (ring[k] + ring[k + 2]);
  }
  return spread;
}

bool has_phase(Complex sample) { return std::isnormal(std::norm(sample)); }

}  // namespace

EchoStep::EchoStep(double periods)
    : drift(static_cast<float>(std::min(kDrift * periods, 1.0 / 3))),
      jump(static_cast<float>(std::min(kJump * periods, 1.0))) {
  periods = std::min(periods, 500.0);  // by when nothing is left, and floats would be denormal
  const double memory = std::exp(std::log(kPhaseMemory) * periods);
  fading = static_cast<float>(square(memory));
  const Complex spacing = unit_phasor(2 * kPi * periods / kDopplerBins);
  Complex turn = memory * unit_phasor(-kPi * periods);
  for (int k = 0; k < kDopplerBins; ++k, turn *= spacing) {
    turn_real[k] = static_cast<float>(turn.real());
    turn_imag[k] = static_cast<float>(turn.imag());
  }
}

void EchoFilter::advance(const EchoStep& step) {
  if (!has_sample()) {
    return;
  }
  variance_ = kCoherentShare + (step.fading * (variance_ - kCoherentShare));
  if (variance_ > 0.9999F * kCoherentShare) {
    *this = {};
    return;
  }
  // A bin's echo is the mean of those that lead to it. A jump keeps the phase, and comes from the
  // mean of all.
  for (int k = 0; k < kDopplerBins; ++k) {
    real_[k] *= weight_[k];
    imag_[k] *= weight_[k];
  }
  const float share = (step.jump / kDopplerBins) + 1e-9F;
  const float mean_real = share * sum_of(real_);
  const float mean_imag = share * sum_of(imag_);
  const PerDoppler real = diffused(real_, step.drift);
  const PerDoppler imag = diffused(imag_, step.drift);
  const PerDoppler weight = diffused(weight_, step.drift);
  const float stays = 1 - step.jump;
  for (int k = 0; k < kDopplerBins; ++k) {
    weight_[k] = (stays * weight[k]) + share;
    const float inverse = 1 / weight_[k];
    const float x = ((stays * real[k]) + mean_real) * inverse;
    const float y = ((stays * imag[k]) + mean_imag) * inverse;
    real_[k] = (x * step.turn_real[k]) - (y * step.turn_imag[k]);
    imag_[k] = (x * step.turn_imag[k]) + (y * step.turn_real[k]);
  }
}

std::complex<float> EchoFilter::normalised(Complex sample) const {
  const double power = (kPowerMemory * power_) + ((1 - kPowerMemory) * std::norm(sample));
  return std::complex<float>(sample / std::sqrt(power));
}

// Given its amplitude, a Gaussian sample's phase has a von Mises density of concentration
// kappa = 2 |z| |a| / variance. Jones and Pewsey's (2 + kappa (1 - cos))^-2 has the same peak, but
// heavier tails, and needs neither exp nor a Bessel function.
void EchoFilter::weigh_bins(std::complex<float> sample, PerDoppler& weighted) const {
  const std::complex<float> pull = sample * (2 / (variance_ + 1 - kCoherentShare));
  const float strength = std::norm(pull);
  for (int k = 0; k < kDopplerBins; ++k) {
    const float kappa = std::sqrt(strength * ((real_[k] * real_[k]) + (imag_[k] * imag_[k])));
    const float apart = 2 + kappa - (pull.real() * real_[k]) - (pull.imag() * imag_[k]);
    weighted[k] =
        weight_[k] * 8 * (1 + kappa) * std::sqrt(1 + kappa) / ((2 + kappa) * apart * apart);
  }
}

double EchoFilter::ratio(Complex sample) const {
  if (!has_sample() || !has_phase(sample)) {
    return 1;
  }
  PerDoppler weighted;
  weigh_bins(normalised(sample), weighted);
  return sum_of(weighted);
}

void EchoFilter::update(Complex sample, double probability) {
  if (!has_phase(sample)) {
    return;
  }
  if (!has_sample()) {
    weight_.fill(1.0F / kDopplerBins);
    variance_ = kCoherentShare;
    power_ = std::norm(sample);
  }
  const std::complex<float> value = normalised(sample);
  const auto hit = static_cast<float>(std::clamp(probability, 0.0, 1.0));
  PerDoppler weighted;
  weigh_bins(value, weighted);
  const float scale = hit / sum_of(weighted);
  const float gain = variance_ / (variance_ + 1 - kCoherentShare);
  for (int k = 0; k < kDopplerBins; ++k) {
    const float taken = scale * weighted[k];
    weight_[k] = ((1 - hit) * weight_[k]) + taken;
    const float own_gain = gain * taken / weight_[k];
    real_[k] += own_gain * (value.real() - real_[k]);
    imag_[k] += own_gain * (value.imag() - imag_[k]);
  }
  variance_ *= 1 - (hit * gain);
  power_ += (1 - kPowerMemory) * hit * (std::norm(sample) - power_);
}

Complex EchoFilter::mean_turn() const {
  static const EchoStep one_scan(1);
  PerDoppler real;
  PerDoppler imag;
  for (int k = 0; k < kDopplerBins; ++k) {
    real[k] = weight_[k] * one_scan.turn_real[k];
    imag[k] = weight_[k] * one_scan.turn_imag[k];
  }
  return Complex(sum_of(real), sum_of(imag)) / kPhaseMemory;
}

void EchoFilter::archive(Archive& archive) {
  archive.number("power", power_, 0);
  archive.number("variance", variance_, 0, 1);
  for (int k = 0; has_sample() && k < kDopplerBins; ++k) {
    archive.number("weight", weight_[k], 1e-30, 2);
    archive.number("real", real_[k], -10, 10);
    archive.number("imag", imag_[k], -10, 10);
  }
}

}  // namespace fatrack::tracking
