#include "sensing/echo_filter.hpp"

#include <Eigen/Core>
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

using Bins = Eigen::Array<float, kDopplerBins, 1>;
auto bins(PerDoppler& values) { return Eigen::Map<Bins>(values.data()); }
auto bins(const PerDoppler& values) { return Eigen::Map<const Bins>(values.data()); }

// The bins are stored in rows of a vector's width, with neighbours above each other. So all but two
// of the rows' neighbours are rows themselves.
constexpr int kRowLength = 8;
constexpr int kRows = kDopplerBins / kRowLength;
using Row = Eigen::Array<float, kRowLength, 1>;
constexpr int place_of_bin(int bin) { return (bin % kRows * kRowLength) + (bin / kRows); }

// Each value moves this many places to the right, round the ring.
template <int Places>
Row rotated(const Row& row) {
  Row moved;
#ifdef EIGEN_VECTORIZE_AVX2
  const auto from = [](int k) { return (k - Places + kRowLength) % kRowLength; };
  const __m256i lanes =
      _mm256_setr_epi32(from(0), from(1), from(2), from(3), from(4), from(5), from(6), from(7));
  _mm256_storeu_ps(moved.data(), _mm256_permutevar8x32_ps(_mm256_loadu_ps(row.data()), lanes));
#else
  for (int k = 0; k < kRowLength; ++k) {
    moved[(k + Places + kRowLength) % kRowLength] = row[k];
  }
#endif
  return moved;
}

Bins diffused(const Bins& values, float drift) {
  const auto row = [&](int k) -> Row {
    return k < 0       ? rotated<1>(values.tail<kRowLength>())
           : k < kRows ? Row(values.segment<kRowLength>(k * Index{kRowLength}))
                       : rotated<-1>(values.head<kRowLength>());
  };
  Bins spread;
  for (int k = 0; k < kRows; ++k) {
    spread.segment<kRowLength>(k * Index{kRowLength}) =
        (row(k) * (1 - (2 * drift))) + (drift * (row(k - 1) + row(k + 1)));
  }
  return spread;
}

// The copy is aligned, so the order of the sum does not depend on where the values lie.
float sum_of(const Bins& values) { return values.sum(); }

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
    turn_real[place_of_bin(k)] = static_cast<float>(turn.real());
    turn_imag[place_of_bin(k)] = static_cast<float>(turn.imag());
  }
}

FATRACK_FLATTEN void EchoFilter::advance(const EchoStep& step) {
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
  const Bins real = bins(real_) * bins(weight_);
  const Bins imag = bins(imag_) * bins(weight_);
  const float share = (step.jump / kDopplerBins) + 1e-9F;
  const float stays = 1 - step.jump;
  bins(weight_) = (stays * diffused(bins(weight_), step.drift)) + share;
  const Bins inverse = 1 / bins(weight_);
  const Bins x = ((stays * diffused(real, step.drift)) + (share * sum_of(real))) * inverse;
  const Bins y = ((stays * diffused(imag, step.drift)) + (share * sum_of(imag))) * inverse;
  bins(real_) = (x * bins(step.turn_real)) - (y * bins(step.turn_imag));
  bins(imag_) = (x * bins(step.turn_imag)) + (y * bins(step.turn_real));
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

FATRACK_FLATTEN double EchoFilter::ratio(Complex sample) const {
  if (!has_sample() || !has_phase(sample)) {
    return 1;
  }
  PerDoppler weighted;
  weigh_bins(normalised(sample), weighted);
  return sum_of(bins(weighted));
}

FATRACK_FLATTEN void EchoFilter::update(Complex sample, double probability) {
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
  const float scale = hit / sum_of(bins(weighted));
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

FATRACK_FLATTEN Complex EchoFilter::mean_turn() const {
  static const EchoStep one_scan(1);
  return Complex(sum_of(bins(weight_) * bins(one_scan.turn_real)),
                 sum_of(bins(weight_) * bins(one_scan.turn_imag))) /
         kPhaseMemory;
}

void EchoFilter::archive(Archive& archive) {
  archive.number("power", power_, 0);
  archive.number("variance", variance_, 0, 1);
  for (int bin = 0; has_sample() && bin < kDopplerBins; ++bin) {
    const int k = place_of_bin(bin);
    archive.number("weight", weight_[k], 1e-30, 2);
    archive.number("real", real_[k], -10, 10);
    archive.number("imag", imag_[k], -10, 10);
  }
}

}  // namespace fatrack::tracking
