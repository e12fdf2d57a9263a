"""Which coefficients are more than noise: tests, thresholds and the multiresolution support."""
