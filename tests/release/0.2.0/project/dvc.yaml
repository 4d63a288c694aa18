# `dvc repro` runs what has changed. `dvc exp run -S KEY=VALUE` tries a change without editing conf/.
#
# The first stage always runs. It composes conf/ into params.yaml, and writes into outputs/inputs what each other stage
# reads: keys, files, the model's code and momentmap's own. So no list of those is kept here.
stages:
  params:
    cmd: momentmap params
    always_changed: true
    outs:
      - params.yaml: {cache: false, persist: true}
      - outputs/inputs: {persist: true}

  simulate:
    cmd: momentmap simulate --config-dir . --config-name params out=outputs/training
    deps:
      - outputs/inputs/simulate.json
    outs:
      - outputs/training

  fit:
    cmd: >-
      momentmap fit --config-dir . --config-name params out=outputs/fit
      training.path=outputs/training training.validation_path=null
    deps:
      - outputs/inputs/fit.json
      - outputs/training
    outs:
      - outputs/fit

  estimate:
    cmd: >-
      momentmap estimate --config-dir . --config-name params out=outputs/estimate
      training.path=outputs/training training.validation_path=null training.map_path=outputs/fit
    deps:
      - outputs/inputs/estimate.json
      - outputs/training
      - outputs/fit/map.json
    outs:
      - outputs/estimate

  studies:
    cmd: >-
      momentmap study --config-dir . --config-name params out=outputs/studies study=all
      training.path=outputs/training training.validation_path=null training.map_path=outputs/fit
    deps:
      - outputs/inputs/studies.json
      - outputs/training
      - outputs/fit/map.json
    outs:
      - outputs/studies

  report:
    cmd: >-
      momentmap report --config-dir . --config-name params out=outputs/report
      "report.inputs=[outputs/estimate,outputs/fit,outputs/studies]"
    deps:
      - outputs/inputs/report.json
      - outputs/estimate
      - outputs/fit
      - outputs/studies
    outs:
      - outputs/report

metrics:
  - outputs/fit/metrics.json
  - outputs/estimate/metrics.json

plots:
  - outputs/fit/validation.png
  - outputs/fit/validation.csv:
      template: scatter
      x: "true"
      y: estimate
