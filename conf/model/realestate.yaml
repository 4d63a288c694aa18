# @package _global_
model:
  source: momentmap.models.realestate:realestate_model
  published: momentmap.models.realestate:PUBLISHED
  policies: momentmap.models.realestate:constrained_shares
  precise: {precision: high}
  precision: default
  specification: 3  # the column of Table 2; +experiment=realestate_1 and realestate_2 set all that the others need
  productivity_range: 2.5  # standard deviations, as in the paper's appendix A
  departures: false

theta: {real_estate: 0.155}  # not published: as in the paper, it is set so that real_estate_share is .14

training: {size: 4000}
