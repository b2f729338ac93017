"""Files in, files out. One reader, `table.read_table`, serves detections, series and truth."""
