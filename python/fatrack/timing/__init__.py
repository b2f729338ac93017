"""From time stamps and poses to the scans that the tracker takes."""
