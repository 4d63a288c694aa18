# @package _global_
# Table 6 of Bazdresch, Kahn and Whited (2018): three covariances join the moments.
defaults:
  - override /model: tradeoff

study: monte_carlo
model: {covariances: true}
studies:
  monte_carlo:
    targets: {moments: ["mean_*", "var_*", "cov_*"]}
