# @package _global_
# Figure 3 of Catherine, Chaney, Huang, Sraer and Thesmar (2020): persistence moves, and the variance of productivity
# stays as estimated.
defaults:
  - override /model: realestate

model: {reading: tables}
study: counterfactual
studies:
  counterfactual:
    parameter: persistence
    span: [0.35, 0.95]
    points: 13
    along: {volatility: volatility * sqrt((1 - new**2) / (1 - persistence**2))}
    quantities: [sd_log_mrpk, tfp_loss]
