# @package _global_
model:
  source: momentmap.models.tradeoff:decreasing_returns_model
  order: 2
  # Leverage stays close to its limit, so the coefficients of its own powers would have a singular covariance.
  states: {slack: 0.521 - lag(leverage), profit: profit}
  covariances: false

studies:
  monte_carlo:  # table 8 of Bazdresch, Kahn and Whited (2018)
    truth:
      persistence: 0.297
      volatility: 0.489
      returns_to_scale: 0.528
      depreciation: 0.144
      adjustment_cost: 2.173
      collateral: 0.521
      issuance_cost: 0.235  # from table 2. At table 8's 0.014 every firm borrows to the limit, and leverage is constant
    known: [persistence, volatility, returns_to_scale]
    sample: {source: "momentmap.models.tradeoff:decreasing_returns_sample", firms: 9375, years: 8}
    targets: {moments: ["mean_*", "var_*"], policies: ["*_on_*"]}
    trials: 100
    draws: 100
