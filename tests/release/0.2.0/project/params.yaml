# Composed from conf/ (e0ad5d6255ec). An edit here holds until conf/ changes.
out: null
workers: null
cache: outputs/cache
theta: {}
data:
  source: momentmap.data:read_compustat
  path: null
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
  first_year: 1970
  last_year: 2019
  drop_financial_and_regulated: true
  min_assets: 10.0
  max_growth: 2.0
  min_years: 2
  columns: {}
  screens: {}
training:
  size: 1000
  validation_size: 50
  seed: 0
  path: null
  validation_path: null
  map_path: null
  model: {}
targets:
  path: data/targets.csv
  covariance: null
  moments:
  - variance
  - autocorr_1
  - autocorr_2
  observations: null
  clusters: null
  options: {}
estimation:
  weights: optimal
  weight_samples: 200
  fixed: {}
  bounds: {}
  start: {}
  errors: null
  correction: clusters
  rounds: 200
  seed: 0
  starts: 1
  conditions: null
  centred: false
validation:
  noise: 0
  refine: false
study: add_one
studies:
  solves: 3500
  refine: null
  groups: null
  identification:
    points: 21
    moments: null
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
    points: 21
    along: {}
    span: null
    quantities: null
  bootstrap:
    rounds: 200
    seed: 0
    parametric: false
  variants:
    setting: null
    values: []
  profile:
    quantities: null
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
    sample: {}
    setting: null
    values: []
    draws: null
    seed: 0
    targets: null
    weights: optimal
    known: []
report:
  title: Estimation report
  studies:
  - identification
  - add_one
  - subsets
  - profile
  - bootstrap
  thresholds: {}
  inputs: null
tracking:
  enabled: true
  experiment: momentmap
cluster:
  address: null
  slurm: {}
  jobs: 10
  patience: 1800.0
pipeline:
  model: null
  data: null
surrogate:
  kind: emulator
  layers: 4
  units: null
  steps: null
  seed: 0
  fallback:
    kind: local
    order: 3
    k: 2.0
    refits: 4
  order: null
  k: null
  refits: null
estimator:
  kind: refined
  precise: true
  max_solves: 200
  tolerance: 0.02
model:
  source: model.py:model
