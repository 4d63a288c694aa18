# @package _global_
model:
  source: momentmap.models.realestate:realestate_model
  published: momentmap.models.realestate:PUBLISHED
  policies: momentmap.models.realestate:constrained_shares
  precise: {precision: high}
  reading: text  # or tables: slopes in levels, and intangible capital recovered at death, which fit the paper's tables
  precision: default
  specification: 3  # the column of Table 2; +experiment=realestate_1 and realestate_2 set all that the others need
  productivity_range: 2.5  # standard deviations, as in the paper's appendix A
  departures: false

theta: {real_estate: 0.155}  # not published: as in the paper, it is set so that real_estate_share is .14

training: {size: 2000}

studies:
  counterfactual:
    parameter: collateral
    quantities: [output_loss, tfp_loss]
  misspecification:
    model: {departures: true}
    draws: 4000
    quantities: [output_loss, tfp_loss]
    targets:
      slope: [
        sd_sales_growth, sd_sales_growth_5y, real_estate_share, autocorr_investment, issuance_share,
        slope_investment_real_estate]
      leverage: [
        sd_sales_growth, sd_sales_growth_5y, real_estate_share, autocorr_investment, issuance_share, mean_leverage]
  monte_carlo:
    sample: {source: "momentmap.models.realestate:realestate_sample", firms: 2000, years: 10}

report:
  studies: [identification, add_one, counterfactual]
