"""Line spectra of series with missing and wrong samples."""
