"""From range profiles to detections."""
