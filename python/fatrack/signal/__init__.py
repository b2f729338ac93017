"""From a recording's samples to detections."""
