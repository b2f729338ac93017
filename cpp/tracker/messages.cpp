#include "tracker/messages.hpp"

namespace fatrack::tracking {
namespace {

// Adds the track's detection at scan `number` to the message about that scan, and takes the sum a
// scan back.
void pass_back(const Context& context, const Track& track, Index number, ConstGaussian later,
               Gaussian earlier) {
  const Kalman& kalman = context.kalman(number);
  const ConstMixture state = track.state(number);
  std::ranges::copy(later.values(), earlier.values().begin());
  if (const Assignment& taken = track.step(number).assignment(); taken.detection >= 0) {
    // Squared, since a doubtful detection tells less than its probability. One whose feature speaks
    // against it tells less still, or a track that has strayed would pull its own past along.
    const double weight = square(taken.probability) * std::min(taken.feature_ratio, 1.0);
    kalman.inform(state.mode(0), context.store.sighting(track, number), weight, earlier);
  }
  kalman.retrodict(context.transition(number), context.filter(number).drive(state), earlier,
                   earlier);
}

}  // namespace

void send_messages_back(Context& context) {
  const TrackStore& store = context.store;
  for_each_track(context.store.tracks(), context.options.threads, [&](Track& track, Index) {
    if (track.end() > store.first_open(track) &&
        (track.forecasts.has_any() || track.guided_until > store.first_open_scan())) {
      poll_interrupt();
      track.open_messages();
      for (Index number = track.end() - 1; number >= store.first_open(track); --number) {
        if (const Index ahead = number - 3;
            track.spans(ahead) && track.step(ahead).detection() >= 0) {
          prefetch(store.scan(ahead).position(track.step(ahead).detection()).data());
        }
        pass_back(context, track, number, track.message(number), track.message(number - 1));
      }
    }
  });
}

}  // namespace fatrack::tracking
