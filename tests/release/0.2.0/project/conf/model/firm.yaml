# @package _global_
model:
  source: momentmap.models.firm:firm_model
  published: momentmap.models.firm:PUBLISHED
  policies: momentmap.models.firm:firm_policies
  precise: {precision: high}
  reading: text  # or tables: without the half in the adjustment cost, which fits the paper's tables
  precision: default
  cash_flow_pledge: 0.0
  years: null
  treatment: null

studies:
  misspecification:
    setting: cash_flow_pledge
    span: [0.0, 2.0]
  monte_carlo:
    sample: {source: "momentmap.models.firm:firm_sample", firms: 2000, years: 15}

report:
  studies: [identification, add_one, subsets, misspecification, profile, bootstrap]
