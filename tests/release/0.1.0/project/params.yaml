# Composed from conf/ (93c034260d59). An edit here holds until conf/ changes.
out: null
workers: null
cache: outputs/cache
theta: {}
training:
  size: 1000
  validation_size: 50
  seed: 0
  path: null
  validation_path: null
targets:
  path: data/targets.csv
  covariance: null
  moments:
  - variance
  - autocorr_1
  - autocorr_2
  observations: null
  options: {}
estimation:
  weights: optimal
  fixed: {}
  bounds: {}
validation:
  noise: 0
  refine: false
study: add_one
studies:
  refine: null
  groups: null
  identification:
    moments: null
    points: 21
  splits:
    by: null
    window: null
    path: null
  misspecification:
    setting: null
    span:
    - 0.0
    - 1.0
    points: 40
    model: {}
    path: null
    draws: null
    targets: null
    quantities: null
  counterfactual:
    parameter: null
    span: null
    points: 21
    along: {}
    quantities: null
  bootstrap:
    rounds: 200
    seed: 0
  surrogates:
    families: null
    ks:
    - 0
    - 0.5
    - 1
    - 2
    - 5
    - 10
    - log
    draws: 30
  sizes:
    sizes: null
    draws: null
  monte_carlo:
    trials: 200
    truth: {}
    known: []
    sample: {}
    targets: null
    weights:
    - optimal
    setting: null
    values: []
    draws: null
    seed: 0
report:
  title: Estimation report
  studies:
  - identification
  - add_one
  - subsets
  - bootstrap
  inputs: null
tracking:
  enabled: true
  experiment: momentmap
cluster:
  address: null
  slurm: {}
  jobs: 10
pipeline:
  model: model.py
  data: data
surrogate:
  kind: local
  order: 3
  k: 2.0
  refits: 4
estimator:
  kind: refined
  precise: true
  max_solves: 200
  tolerance: 0.02
data:
  source: momentmap.data:read_compustat
  path: null
  first_year: 1970
  last_year: 2019
  drop_financial_and_regulated: true
  min_assets: 10.0
  max_growth: 2.0
  min_years: 2
  columns: {}
  screens: {}
  options: {}
  recipe:
    source: momentmap.moments:corporate_recipe
    winsorise:
      iqr: 5
    within: true
    year_effects: true
    issuance_threshold: 0.0
  covariance: influence
  rounds: 200
model:
  source: model.py:model
