defaults:
  - _self_
  - surrogate: default
  - estimator: refined
  - data: compustat
  - model: firm  # last, so that a model can change any default

out: null  # The folder to write; by default the run's own, under outputs/.

workers: null  # Processes; by default all cores.

cache: outputs/cache  # The folder that keeps every finished solve.

theta: {}  # Where to solve; by default at the published estimate, or mid-way in the bounds.

data:  # A panel on which to measure the targets.
  source: 'momentmap.data:read_panel'  # The function that reads the panel; data=NAME chooses one.
  path: null  # The panel's file.
  options: {}  # How to read the file: decimal, encoding, sheet, missing, names, text, comments.
  recipe: null  # The moments to measure; by default the model's own.
  covariance: influence  # Of the moments: influence or bootstrap.
  rounds: 200  # Of that bootstrap.

training:  # The solves from which the surrogate learns.
  size: null  # Draws spread over the bounds; 0 for none. By default 5,000, or none if estimate or study needs none.
  validation_size: 150  # Each costs one solve more than there are parameters; 0 holds out training draws instead.
  seed: 0  # Of the draws.
  include: []  # Files of earlier draws, or their folders. They count towards size.
  nested_at: {}  # NAME: VALUE, at which a new parameter gives the model of those draws.
  path: null  # A table of draws, or a folder that simulate wrote, to use instead of simulating.
  validation_path: null  # The same for the validation set.
  map_path: null  # A folder that fit wrote, whose map to use instead of learning it again.
  model: {}  # The keys of the model that put it in the parameters in which it is estimated.

targets:  # By default measured on data.path, or else the model's published ones.
  path: null  # A table with moment, value and perhaps std_error.
  covariance: null  # A square table with the moments' names on both sides.
  moments: null  # Those to target; by default every row of targets.path.
  external: null  # Those for the test of external validity; by default all the others.
  curves: []  # How the moments of a curve are named, as in 'wealth_{age}' or '*_{age}'.
  observations: null  # The size of the data's sample, for the simulation error.
  clusters: null  # How many gave the covariance, which matters if few.
  options: {}  # How to read the file: decimal, encoding, sheet, missing, names, text, comments.

estimation:  # What is estimated, and with which weights.
  weights: optimal  # Or diagonal, shrunk, identity, simulated, a table's path, or for GMM iterated.
  weight_samples: 200  # For weights=simulated: the samples, each a solve, behind the covariance.
  fixed: {}  # NAME: VALUE, for parameters that are not estimated.
  bounds: {}  # NAME: [LOWER, UPPER], within those of the training set.
  # NAME: [VALUE, STD_ERROR], for parameters that are held at outside values, whose errors are carried along.
  calibrated: {}
  calibrated_covariance: null  # A square table of theirs; they then need only NAME: VALUE.
  solves: null  # The most for an exact estimate; from nothing by default 50 x (free parameters + 1).
  batch: null  # The fewest solves in a round; raise it to fill more workers. It changes which solves are made.
  start: {}  # NAME: VALUE, where the search begins; by default the model's start, or the middle of the bounds.
  errors: null  # sandwich, hessian, outer_product or bootstrap; by default the model's own kind.
  # For small samples: clusters scales the sandwich by G/(G-1), regression by (n-1)/(n-k) too, and none gives the
  # textbook's formulas.
  correction: clusters
  rounds: 200  # Of the bootstrap, if that gives the errors; 0 gives none.
  seed: 0  # Of the bootstrap, and of a simulated sample.
  starts: 1  # The number of searches, of which the best is kept. All but the first begin at points across the bounds.
  conditions: null  # Those of a GMM model to use; by default all.
  centred: false  # Whether the conditions' means are taken out of the covariance that gives their weights.

validation:  # How fit tests the surrogate.
  noise: 0  # Rounds of sampling noise for each draw, to measure the coverage of intervals.
  refine: false  # Validate refined estimates.

# One of identification, add_one, leave_one_out, subsets, splits, misspecification, counterfactual, bootstrap, variants,
# profile, surrogates, sizes, monte_carlo; or all, for each of report.studies.
study: add_one

studies:  # What all studies share, and then the keys of each.
  solves: 1400  # The most further solves that a study's rows, or all the studies of a report, may share; 0 for none.
  refine: null  # Rows to refine on the true model: none, untrusted, all, or a number; by default none, or ten trials.
  groups: null  # NAME: [MOMENTS] or NAME: {moments, replaces, excludes}; by default each untargeted moment.
  identification:  # Estimate again as each targeted moment moves, and the others stay.
    points: 21  # The number of values of each.
    # Those to move, perhaps each with its range. By default all, each by its spread over the training set; without one,
    # and for a GMM condition, by three standard errors.
    moments: null
  splits:  # Estimate on parts of the data. Set one of by, window and path.
    by: null  # A column of the panel at data.path.
    window: null  # [BEFORE, AFTER] periods around each period.
    path: null  # A table with sample, moment, value and std_error.
  misspecification:  # Estimate the baseline model on each alternative's moments.
    setting: null  # The key of the model that departs from the baseline.
    span: [0.0, 1.0]  # Its lowest and highest value.
    points: 40  # The number of its values.
    model: {}  # Other keys of the model that differ in the alternative, such as its source.
    path: null  # Or a table of the alternatives' moments, with sample, moment and value.
    draws: null  # With model: this many economies, drawn from the alternative's bounds.
    # With draws: the sets of moments to compare, by name; by default the baseline's. `*` matches any text.
    targets: null
    # With draws: the estimates whose errors are summed up; by default the outcomes, or the parameters.
    quantities: null
  # Set one parameter to each value of a range, with the others at their estimates, whose errors give the intervals.
  counterfactual:
    parameter: null  # The one that moves.
    points: 21  # The number of its values.
    # For parameters that move too, a formula of the estimates and of `new`, the value of the one that is set.
    along: {}
    span: null  # The lowest and the highest value; by default the parameter's bounds.
    quantities: null  # The outcomes and moments to follow; by default the outcomes, or the moments if there are none.
  bootstrap:  # Estimate on resampled data.
    rounds: 200  # On the panel at data.path, or else drawn from the targets' covariance.
    seed: 0  # Of the resampling.
    parametric: false  # Draw the data from the estimated model, or the moments from their normal distribution.
  variants:  # Estimate again with other values of a key of the model, of its seed, of a parameter, or of the weights.
    setting: null  # A key of the model, such as a grid's size; seed; a parameter to fix; or weights.
    values: []  # Its values.
  profile:  # Minimise the objective with each parameter and outcome held at a range of values.
    quantities: null  # The free parameters and outcomes to follow; by default all.
  # 1 - R² for each kind of surrogate under each weighting, on the baseline's training set, moments and weights.
  surrogates:
    families: null  # By default linear, cubic, tobit, 2-layer net, 5-layer net, local, emulator.
    ks: [0, 0.5, 1, 2, 5, 10, log]  # The values of k to try with each.
    draws: 30  # Use at most this many identified draws. A network takes seconds for each.
  sizes:  # 1 - R² as the training set grows.
    sizes: null  # By default the training set, halved five times.
    draws: null  # The most validation draws to judge on.
  monte_carlo:  # Draw data sets at `truth`, and estimate the model on each with every choice of targets and weights.
    trials: 200  # The number of data sets.
    truth: {}  # NAME: VALUE; by default as for theta, which overrides it.
    sample: {}  # The source and keys of a function that draws a data set; by default the model.
    setting: null  # For power: the key of the model that differs in the data.
    values: []  # Its values.
    # The size of each training set, which covers only the estimates' surroundings. By default, six for each term of a
    # cubic in the free parameters.
    draws: null
    # The seconds after which a trial is ended and recorded as failed; by default thrice the model's limit.
    timeout: null
    seed: 0  # From which each trial's seed follows.
    # Named sets of moments to target, in which `*` matches any text; by default, all moments. Those outside a set test
    # its external validity.
    targets: null
    weights: optimal  # "optimal", "diagonal" or "identity", or several of them.
    known: []  # Parameters that are held at their true values.

report:  # The page, and what goes into it.
  title: Estimation report  # At the top of the page.
  studies: [identification, add_one, subsets, profile, bootstrap]  # Those that it runs.
  thresholds: {}  # NAME: VALUE, against which the breakdown is measured; by default zero.
  labels: {}  # NAME: WORDS, which stand for a parameter or moment in tables and figures.
  symbols: {}  # NAME: a LaTeX formula, between single quotes.
  inputs: null  # Folders that estimate, fit and study wrote, as a list or TITLE: FOLDER; by default it runs them.

tracking:  # The record of runs.
  enabled: true  # Log each run to MLflow, in mlflow.db or at MLFLOW_TRACKING_URI.
  experiment: momentmap  # MLflow's name for the runs together.

cluster:  # Dask, in place of this machine's cores.
  address: null  # Of a running scheduler.
  slurm: {}  # Or the arguments of dask_jobqueue.SLURMCluster, such as cores and walltime.
  jobs: 10  # The SLURM jobs to ask for.
  patience: 1800.0  # The seconds to wait with no worker and no job in the queue.

pipeline:  # What `dvc repro` watches besides the config, the model and the files that they name.
  model: null  # A file or folder that the model reads, if DVC cannot tell that by itself.
  data: null  # The same for the data.
