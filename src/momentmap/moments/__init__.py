"""From a panel to named statistics and their covariance, the same for real and simulated panels."""
