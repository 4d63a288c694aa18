# Composed from conf/ (f67b10d00fe6). An edit here holds until conf/ changes.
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
  size: null
  validation_size: 150
  seed: 0
  include: []
  nested_at: {}
  path: null
  validation_path: null
  map_path: null
  model: {}
targets:
  path: null
  covariance: null
  moments: null
  external: null
  curves: []
  observations: null
  clusters: null
  options: {}
estimation:
  weights: optimal
  weight_samples: 200
  fixed: {}
  bounds: {}
  calibrated: {}
  calibrated_covariance: null
  solves: null
  batch: null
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
  solves: 1400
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
    setting: cash_flow_pledge
    span:
    - 0.0
    - 2.0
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
    sample:
      source: momentmap.models.firm:firm_sample
      firms: 2000
      years: 15
    setting: null
    values: []
    draws: null
    timeout: null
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
  - misspecification
  - profile
  - bootstrap
  thresholds: {}
  labels: {}
  symbols: {}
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
  source: momentmap.models.firm:firm_model
  published: momentmap.models.firm:PUBLISHED
  policies: momentmap.models.firm:firm_policies
  precise:
    precision: high
  reading: text
  precision: default
  cash_flow_pledge: 0.0
  years: null
  treatment: null
