#include "tracker/false_clouds.hpp"

#include <algorithm>

namespace fatrack::tracking {
namespace {

// The chance that a false cloud comes again in the next scan: with no source, and with one. Then
// the share of its source's returns that multipath stays below. All three were fitted to five real
// walks and four of TI's logs.
constexpr double kLastsAlone = 0.5;
constexpr double kLastsWithSource = 0.95;
constexpr double kThin = 0.6;

// A cloud as its sensor sees it, along the line of sight.
struct Radial {
  double range = 0;
  double rate = 0;
  double rate_variance = 0;
  double squared_speed = 0;
  double depth = 0;  // the variance of its returns' ranges
};

double bell(double apart, double variance) {
  return std::exp(-square(apart) / (2 * variance)) / std::sqrt(variance);
}

// An account may begin or cease to hold at any scan, as a target may end. That bounds its odds.
double with_scan(double log_odds, double log_ratio) {
  const double most = std::log(PopulationOptions().periods_a_death);
  return std::min(std::max(log_odds, -most) + log_ratio, most);
}

// Two bodies give the returns of both. A real count is a gamma variate that varies by half its
// mean.
double as_one_count(const Sighted& one, const Sighted& other) {
  constexpr double kShape = 4;  // 1 / 0.5^2
  const double count = one.centroid->count + other.centroid->count;
  const double alone = std::max(one.cloud.rate(), other.cloud.rate());
  const double both = one.cloud.rate() + other.cloud.rate();
  return kShape * (std::log(both / alone) - (count / alone) + (count / both));
}

// Each `as_` function gives one scan's log likelihood ratio of that account, over one body's.
class Judge {
 public:
  Judge(Context& context, std::span<Sighted> clouds)
      : context_(&context),
        number_(context.store.end_scan() - 1),
        sensor_(&context.filter(number_).sensor()),
        axes_(context.motion.axes()),
        clouds_(clouds),
        states_(clouds.size(), LocalGaussian(context.shape.size)) {
    for (size_t m = 0; m < clouds.size(); ++m) {
      collapse(clouds[m].track->state(number_), states_[m].view());
      radials_.push_back(radial_of(clouds[m].cloud, states_[m].view()));
    }
  }

  void run() {
    const double proof = -std::log(context_->most_absence());
    std::vector<std::pair<Index, Vector3>> pairs;
    for (size_t m = 0; m < clouds_.size(); ++m) {
      Sighted& own = clouds_[m];
      Cloud& cloud = own.cloud;
      if (!own.is_seen || own.centroid->is_empty()) {
        continue;
      }
      poll_interrupt();
      if (!own.track->is_confirmed() && sensor_->locates()) {
        cloud.scenery = with_scan(cloud.scenery, as_scenery(own));
        cloud.multipath = with_scan(cloud.multipath, as_multipath(m));
        learn_home(own);
      }
      const auto [part, whole] = as_part(m);
      cloud.part = std::max(cloud.part + part, 0.0);
      Vector3 half = half_of(m);
      cloud.pair =
          half == Vector3{}
              ? 0
              : std::max(cloud.pair + own.view->as_two(own.edges, *own.centroid, half), 0.0);
      if (cloud.part > (own.track->is_confirmed() ? proof : 0)) {
        merge(m, whole);
      } else if (cloud.pair > 2 * proof) {
        pairs.emplace_back(own.track - context_->store.tracks().data(), half);
      }
    }
    for (const Sighted& own : clouds_) {
      own.track->step(number_).cloud = std::make_shared<const Cloud>(own.cloud);
    }
    for (const auto& [m, half] : pairs) {
      split(m, half);
    }
  }

 private:
  [[nodiscard]] Radial radial_of(const Cloud& cloud, ConstGaussian state) const {
    const Pose& pose = sensor_->pose();
    Vector3 outward{};
    for (int a = 0; a < axes_; ++a) {
      outward[a] = state.mean()[a] - pose.position[a];
    }
    Radial own{.range = std::hypot(outward[0], outward[1], outward[2])};
    for (double& value : outward) {
      value = own.range > 0 ? value / own.range : 1;
    }
    for (int a = 0; a < axes_; ++a) {
      const double velocity = state.mean()[axes_ + a] - pose.velocity[a];
      own.rate += outward[a] * velocity;
      own.squared_speed += square(velocity);
      for (int b = 0; b < axes_; ++b) {
        own.rate_variance +=
            outward[a] * outward[b] * state.covariance()[axes_ + a + ((axes_ + b) * state.size())];
        own.depth += outward[a] * outward[b] * cloud.extent[a + (b * 3)];
      }
    }
    return own;
  }

  // Scenery stays where it has been, and its returns share no error. Its rarer echoes lie among
  // those that are mapped.
  [[nodiscard]] double as_scenery(const Sighted& own) const {
    const Centroid& centroid = *own.centroid;
    if (!(own.cloud.home_returns > 0)) {
      return 0;
    }
    StateVector still{};
    std::copy_n(own.cloud.home.begin(), axes_, still.begin());
    MeasurementVector expected;
    Jacobian unused;
    sensor_->observe(std::span(still).first(context_->shape.size), expected, unused);
    const int size = sensor_->size();
    Offset4 apart = Offset4::Zero();
    for (int axis = 0; axis < size; ++axis) {
      apart[axis] = sensor_->difference(axis, own.cloud.centre[axis], expected[axis]);
    }
    Spread4 at_home = centroid.noise;
    at_home.topLeftCorner(size, size) *= 1 + (centroid.count / own.cloud.home_returns);
    return log_density(apart, at_home, size) - own.view->foretold(centroid) +
           (centroid.count * std::log1p(own.view->scenery() / centroid.count));
  }

  void learn_home(Sighted& own) const {
    Cloud& cloud = own.cloud;
    Inversion place;
    sensor_->invert(std::span(cloud.centre).first(sensor_->size()), place);
    cloud.home_returns += own.centroid->count;
    for (int axis = 0; axis < axes_; ++axis) {
      cloud.home[axis] =
          std::lerp(cloud.home[axis], place.mean[axis], own.centroid->count / cloud.home_returns);
    }
  }

  // Multipath is thinner than its source, no nearer, and moves with it to within half its speed.
  [[nodiscard]] double as_multipath(size_t m) const {
    const Radial& echo = radials_[m];
    double best = 0;
    for (size_t source = 0; source < clouds_.size(); ++source) {
      if (source == m || clouds_[source].cloud.scenery > 0) {
        continue;
      }
      const Radial& direct = radials_[source];
      const double share = clouds_[m].cloud.rate() / clouds_[source].cloud.rate();
      const double thin = 1 / (1 + (square(share / kThin) * square(square(share / kThin))));
      const double doubt = echo.rate_variance + direct.rate_variance + (direct.squared_speed / 4);
      const double along =
          bell(echo.rate - direct.rate, doubt) /
          bell(echo.rate, doubt + std::max(direct.squared_speed, echo.squared_speed));
      if (thin * along > best) {
        const double nearer = (direct.range - echo.range) / std::sqrt(direct.depth + echo.depth);
        const double behind = std::erfc((nearer - 2) / std::numbers::sqrt2) / 2;
        best = std::max(best, thin * behind * along);
      }
    }
    return std::log(std::lerp(kLastsAlone, kLastsWithSource, best));
  }

  // A part overlaps an older or a fuller cloud, and has its velocity. Also returns that one.
  [[nodiscard]] std::pair<double, size_t> as_part(size_t m) {
    const auto rank = [](const Sighted& one) {
      return std::pair(
          one.track->is_confirmed() ? -static_cast<double>(one.track->id()) : -kInfinity,
          one.cloud.rate());
    };
    std::pair best(-kInfinity, m);
    const ConstGaussian own = states_[m].view();
    for (size_t whole = 0; whole < clouds_.size(); ++whole) {
      if (!clouds_[whole].is_seen || !(rank(clouds_[whole]) > rank(clouds_[m]))) {
        continue;
      }
      const ConstGaussian other = states_[whole].view();
      double distance =
          separation(*context_, clouds_[m].cloud, own.mean(), clouds_[whole].cloud, other.mean());
      for (Index k = axes_; k < 2 * Index{axes_}; ++k) {
        const Index place = k * (own.size() + 1);
        distance += square(own.mean()[k] - other.mean()[k]) /
                    (kErrorsApart * (own.covariance()[place] + other.covariance()[place]));
      }
      const double overlap = 1 - (distance / kCore);
      const bool has_history = overlap > 0 && clouds_[m].track->is_confirmed();
      best = std::max(
          best,
          std::pair(overlap + (has_history ? as_one_count(clouds_[m], clouds_[whole]) : 0), whole));
    }
    return best;
  }

  // A limb adds nothing to a body's size. Two large pieces make one of their joint size.
  void merge(size_t part, size_t whole) {
    clouds_[part].track->step(number_).presence.absence = 1;
    clouds_[part].is_seen = false;
    const Cloud& piece = clouds_[part].cloud;
    Cloud& cloud = clouds_[whole].cloud;
    const auto is_large = [&](const Cloud& one) {
      return std::max(one.extent[0], one.extent[4]) > square(context_->options.extent);
    };
    if (!is_large(piece) || !is_large(cloud)) {
      return;
    }
    const double share = piece.rate() / (piece.rate() + cloud.rate());
    Vector3 apart{};
    for (int a = 0; a < axes_; ++a) {
      apart[a] = states_[part].view().mean()[a] - states_[whole].view().mean()[a];
    }
    for (int k = 0; k < 9; ++k) {
      cloud.extent[k] = std::lerp(cloud.extent[k], piece.extent[k], share) +
                        (share * (1 - share) * apart[k % 3] * apart[k / 3]);
    }
    cloud.returns += piece.rate() * cloud.scans;
    const BodyClasses& bodies = context_->channel(number_).bodies;
    while (cloud.kind + 1 < kBodyClasses &&
           bodies.variance(cloud.kind, 0) < std::max(cloud.extent[0], cloud.extent[4])) {
      ++cloud.kind;
    }
    shift(*clouds_[whole].track, apart, share);
    collapse(clouds_[whole].track->state(number_), states_[whole].view());
  }

  // One deviation along its longest level axis; or 0, if two small bodies so placed would be one.
  [[nodiscard]] Vector3 half_of(size_t m) const {
    const std::array<double, 9>& extent = clouds_[m].cloud.extent;
    const Complex shape((extent[0] - extent[4]) / 2, extent[1]);
    const Complex half =
        std::polar(std::sqrt(((extent[0] + extent[4]) / 2) + std::abs(shape)), std::arg(shape) / 2);
    const Vector3 one{half.real(), half.imag(), 0};
    const Vector3 other{-half.real(), -half.imag(), 0};
    const Cloud small = first_cloud(*context_, number_, 0, 1);
    return separation(*context_, small, one, small, other) > kCore ? one : Vector3{};
  }

  // It keeps one half, and a new track gets the other, from the next scan on.
  void split(Index m, const Vector3& half) {
    TrackStore& store = context_->store;
    Track& young = store.add_track();
    Track& old = store.tracks()[m];
    const Take none;
    store.rewrite(young, number_, {&none, 1}, true);
    std::ranges::copy(old.state(number_).values(), young.state(number_).values().begin());
    young.step(number_).notes = old.step(number_).notes;
    young.step(number_).presence.absence = 0.5;
    const Cloud& both = *old.step(number_).cloud;
    Cloud cloud = first_cloud(*context_, number_, 0, both.rate() / 2);
    young.step(number_).cloud = std::make_shared<const Cloud>(cloud);
    cloud.rows = both.rows;
    cloud.sample = both.sample;
    cloud.centre = both.centre;
    cloud.centre_noise = both.centre_noise;
    cloud.gain = both.gain;
    old.step(number_).cloud = std::make_shared<const Cloud>(std::move(cloud));
    shift(old, half, 1);
    shift(young, half, -1);
  }

  void shift(Track& track, const Vector3& offset, double times) const {
    for (int k = 0; k < context_->shape.modes * axes_; ++k) {
      track.state(number_).mode(k / axes_).mean()[k % axes_] += times * offset[k % axes_];
    }
  }

  Context* context_;
  Index number_;
  const Sensor* sensor_;
  int axes_;
  std::span<Sighted> clouds_;
  std::vector<LocalGaussian> states_;
  std::vector<Radial> radials_;
};

}  // namespace

void judge_clouds(Context& context, std::span<Sighted> clouds) { Judge(context, clouds).run(); }

}  // namespace fatrack::tracking
