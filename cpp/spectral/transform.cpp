#include "spectral/transform.hpp"

#include <bit>

namespace fatrack::spectral {

void OversampledTransform::plan(Index size) {
  size_ = size;
  length_ = static_cast<Index>(std::bit_ceil(static_cast<size_t>(size)));
  const double bin = 2 * kPi / static_cast<double>(length_);
  shifts_.reset(kLanes * size);
  places_.assign(size, 0);
  for (Index t = 0; t < size; ++t) {
    const Index time = t - centre_of(size);
    for (Index lane = 0; lane < kLanes; ++lane) {
      shifts_.set((kLanes * t) + lane,
                  unit_phasor(-bin * static_cast<double>(lane * time) / kLanes));
    }
    for (Index bit = 1; bit < length_; bit *= 2) {
      places_[t] = (2 * places_[t]) + ((time & bit) != 0 ? 1 : 0);
    }
  }
  twiddles_.resize(length_ / 2);
  for (Index k = 0; k < length_ / 2; ++k) {
    twiddles_[k] = unit_phasor(-bin * static_cast<double>(k));
  }
}

void OversampledTransform::run(const Signal& coefficients, Index size, Signal& grid) {
  if (size != size_) {
    plan(size);
  }
  const Index points = kLanes * length_;
  if (size < length_ || grid.re.size() != points) {
    grid.reset(points);
  }
  double* const re = grid.re.data();
  double* const im = grid.im.data();
  for (Index t = 0; t < size; ++t) {
    const Pack a = load(&shifts_.re[kLanes * t]);
    const Pack b = load(&shifts_.im[kLanes * t]);
    const Complex value = coefficients[t];
    const Index place = kLanes * places_[t];
    store(re + place, a * value.real() - b * value.imag());
    store(im + place, a * value.imag() + b * value.real());
  }
  // Cooley and Tukey's butterflies, decimating in time.
  for (Index half = kLanes, skip = length_ / 2; half < points; half *= 2, skip /= 2) {
    for (Index start = 0; start < points; start += 2 * half) {
      const Complex* twiddle = twiddles_.data();
      for (Index low = start; low < start + half; low += kLanes, twiddle += skip) {
        const Pack a =
            load(re + low + half) * twiddle->real() - load(im + low + half) * twiddle->imag();
        const Pack b =
            load(re + low + half) * twiddle->imag() + load(im + low + half) * twiddle->real();
        const Pack c = load(re + low);
        const Pack d = load(im + low);
        store(re + low, c + a);
        store(im + low, d + b);
        store(re + low + half, c - a);
        store(im + low + half, d - b);
      }
    }
  }
}

}  // namespace fatrack::spectral
