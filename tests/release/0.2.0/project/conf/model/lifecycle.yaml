# @package _global_
defaults:
  - override /surrogate: default_quartic
  - override /data: scf

model:
  source: momentmap.models.lifecycle:lifecycle_model
  published: momentmap.models.lifecycle:PUBLISHED  # Table 4; or SCF_2019, which has all 67 moments
  policies: momentmap.models.lifecycle:lifecycle_policies
  precise: {precision: high}
  precision: default
  calibration:
    # Table A.2 of the paper
    interest: 0.02
    persistence: 0.967
    shock_probability: 0.136
    shock_mean: -0.086
    shock_cyclicality: 4.291
    shock_persistent_sd: 0.562
    shock_transitory_sd: 0.895
    calm_persistent_sd: 0.037
    calm_transitory_sd: 0.089
    age_constant: -3.165
    age_slope: 0.1237
    age_curvature: -0.0125  # on age squared over ten, which is an assumption
    retirement_age: 65  # taken as the first year with a pension
    # Assumptions: the paper does not give these
    crash_probability: 0.146
    crash_return: -0.245
    normal_return: 0.115
    cyclical_return_sd: 0.077
    other_return_sd: 0.114
    wage_growth: 0.008
    wage_loading: 0.161
    wage_sd: 0.017
    initial_z_sd: 0.0  # in the year before the first
    benefit_indexation: 0.0  # the share of wage growth that a pension gains
    mortality: null  # the chance of dying at each age from 23 to 99; by default that of the US in 2017

training: {size: 2000}

studies:
  groups:  # together they make the paper's 72 sets
    median_wealth: [median_wealth]
    median_share: [median_share]
    median_financial_share: {moments: [median_financial_share], excludes: [median_share]}
    mean_financial_share: {moments: [mean_financial_share], replaces: [mean_share]}
    wealth_profile:
      replaces: [mean_wealth]
      moments: [
        wealth_23_25, wealth_26_28, wealth_29_31, wealth_32_34, wealth_35_37, wealth_38_40, wealth_41_43,
        wealth_44_46, wealth_47_49, wealth_50_52, wealth_53_55, wealth_56_58, wealth_59_61, wealth_62_64,
        wealth_65_67, wealth_68_70, wealth_71_73, wealth_74_76, wealth_77_79, wealth_80_82]
    participation_profile:
      replaces: [participation]
      moments: [
        participation_23_25, participation_26_28, participation_29_31, participation_32_34, participation_35_37,
        participation_38_40, participation_41_43, participation_44_46, participation_47_49, participation_50_52,
        participation_53_55, participation_56_58, participation_59_61, participation_62_64, participation_65_67,
        participation_68_70, participation_71_73, participation_74_76, participation_77_79, participation_80_82]
    share_profile:
      replaces: [mean_share]
      moments: [
        share_23_25, share_26_28, share_29_31, share_32_34, share_35_37, share_38_40, share_41_43, share_44_46,
        share_47_49, share_50_52, share_53_55, share_56_58, share_59_61, share_62_64, share_65_67, share_68_70,
        share_71_73, share_74_76, share_77_79, share_80_82]
