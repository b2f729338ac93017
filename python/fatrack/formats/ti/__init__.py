"""Texas Instruments' files."""
