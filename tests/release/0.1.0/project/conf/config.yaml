defaults:
  - _self_
  - surrogate: local
  - estimator: refined
  - data: compustat
  - model: mine  # last, so that a model can change any default

out: null  # the folder to write; by default the run's own, under outputs/
workers: null  # processes; by default all cores
cache: outputs/cache  # finished draws, by a hash of the model

theta: {}  # the parameters to solve at; by default the published estimate, or the middle of the bounds

training:
  size: 5000
  validation_size: 150  # each costs one solve more than there are parameters; 0 holds out training draws instead
  seed: 0
  path: null  # a table of draws, or a folder that simulate wrote, to use instead of simulating
  validation_path: null  # the same for the validation set

targets:  # by default measured on data.path, or else the model's published ones
  path: null  # a table with moment, value and perhaps std_error
  covariance: null  # a square table with the moments' names on both sides
  moments: null  # those to target; by default every row of targets.path
  observations: null  # the size of the data's sample, for the simulation error
  options: {}  # of the files: decimal, encoding, sheet, missing

estimation:
  weights: optimal  # diagonal, identity, or the path of a square table
  fixed: {}  # NAME: VALUE
  bounds: {}  # NAME: [LOWER, UPPER], within those of the training set

validation:
  noise: 0  # rounds of sampling noise for each draw, to measure the coverage of intervals
  refine: false  # validate refined estimates

# identification, add_one, leave_one_out, subsets, splits, misspecification, bootstrap, surrogates, sizes,
# monte_carlo, counterfactual; or all, for each of report.studies
study: add_one

studies:
  refine: null  # rows to refine on the true model: none, untrusted, all, or a number; by default none, or ten trials
  groups: null  # NAME: [MOMENTS] or NAME: {moments, replaces, excludes}; by default each untargeted moment
  identification:
    moments: null  # a list, or NAME: [LOWER, UPPER]; by default all
    points: 21
  splits:  # give one of these
    by: null  # a column of the panel at data.path
    window: null  # [BEFORE, AFTER] periods around each period of that panel
    path: null  # a table with sample, moment, value and std_error
  misspecification:
    setting: null  # the key of the model that departs from the baseline
    span: [0.0, 1.0]
    points: 40
    model: {}  # other keys of the model that differ in the alternative, such as its source
    path: null  # or a table of the alternatives' moments, with sample, moment and value
    draws: null  # with model: this many economies, drawn from the bounds of the alternative's parameters
    targets: null  # with draws: NAME: [MOMENTS], the sets to compare, in which * matches any text; by default the baseline's
    quantities: null  # with draws: the estimates whose errors are summed up; by default the outcomes
  counterfactual:
    parameter: null  # the one that moves
    span: null  # [LOWER, UPPER]; by default its bounds
    points: 21
    along: {}  # NAME: FORMULA, for parameters that move with it, from the estimates and its `new` value
    quantities: null  # the outcomes and moments to follow; by default the outcomes
  bootstrap:
    rounds: 200  # on the panel at data.path, or else drawn from the targets' covariance
    seed: 0
  surrogates:
    families: null  # by default linear, cubic, tobit, 2-layer net, 5-layer net and local
    ks: [0, 0.5, 1, 2, 5, 10, log]
    draws: 30  # of the validation set; a network takes seconds for each
  sizes:
    sizes: null  # by default the training set, halved five times
    draws: null
  monte_carlo:
    trials: 200
    truth: {}  # NAME: VALUE; by default as for theta, which overrides it
    known: []  # the parameters that are held at the truth
    sample: {}  # the source and keys of a function that draws a data set; by default the model's own
    targets: null  # NAME: [MOMENTS], in which * matches any text; by default all moments
    weights: [optimal]  # and diagonal, identity
    setting: null  # for power: the key of the model that differs in the data,
    values: []  # and its values
    draws: null  # of each small training set; by default six for each term of a cubic
    seed: 0

report:
  title: Estimation report
  studies: [identification, add_one, subsets, bootstrap]
  inputs: null  # folders that estimate, fit and study wrote, as a list or TITLE: FOLDER; by default it runs them

tracking:
  enabled: true  # MLflow, in mlflow.db or at MLFLOW_TRACKING_URI
  experiment: momentmap

cluster:  # Dask, in place of this machine's cores
  address: null  # of a running scheduler
  slurm: {}  # or the arguments of dask_jobqueue.SLURMCluster, such as cores, memory and walltime
  jobs: 10  # the SLURM jobs to ask for

pipeline:  # the files or folders that `dvc repro` watches, besides this config
  model: src/momentmap/models  # the model's code, or its table of draws
  data: conf/data  # targets and panels
