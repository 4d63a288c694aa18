# @package _global_
model:
  source: momentmap.models.tradeoff:tradeoff_model
  published: momentmap.models.tradeoff:PUBLISHED
  policies: momentmap.models.tradeoff:tradeoff_policies
  fixed_cost: false  # true adds the parameter fixed_cost
  debt_issuance_cost: 0.0
  order: 2  # of the policy functions; null leaves them out
  states: null  # by default lag(leverage) and profit
  covariances: false
  coordinate: depreciation  # or slack, which is then a parameter in its place

training:
  size: 2000
  model: {coordinate: slack}  # estimate where the value is finite, and report depreciation as an outcome

studies:
  misspecification:
    setting: debt_issuance_cost
    span: [0.0, 0.04]
  monte_carlo:  # section 4 of Bazdresch, Kahn and Whited (2018), at their estimate on policy functions
    truth:
      mean_log_profit: -2.0455
      persistence: 0.82
      volatility: 0.4497
      depreciation: 0.0665
      adjustment_cost: 21.5488
      collateral: 0.6181
      issuance_cost: 0.235
    known: [mean_log_profit, persistence, volatility]
    sample: {source: "momentmap.models.tradeoff:tradeoff_sample", firms: 9375, years: 8}
    targets: {moments: ["mean_*", "var_*"], policies: ["*_on_*"]}
