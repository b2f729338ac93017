"""Files in, files out. The readers of detections, series and truth share `tables`."""
