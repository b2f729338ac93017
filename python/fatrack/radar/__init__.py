"""From a radar's raw samples to detections."""
