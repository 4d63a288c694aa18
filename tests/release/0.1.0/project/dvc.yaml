# `dvc repro` runs what has changed. `dvc exp run -S KEY=VALUE` tries a change without editing conf/.
stages:
  params:
    cmd: momentmap params
    deps:
      - conf
    outs:
      - params.yaml: {cache: false, persist: true}

  simulate:
    cmd: momentmap simulate --config-dir . --config-name params out=outputs/training
    params: [model, training]
    deps:
      - ${pipeline.model}
    outs:
      - outputs/training

  fit:
    cmd: >-
      momentmap fit --config-dir . --config-name params out=outputs/fit
      training.path=outputs/training training.validation_path=null
    params: [model, data, targets, surrogate, estimation, validation]
    deps:
      - outputs/training
      - ${pipeline.model}
      - ${pipeline.data}
    outs:
      - outputs/fit

  estimate:
    cmd: >-
      momentmap estimate --config-dir . --config-name params out=outputs/estimate
      training.path=outputs/training training.validation_path=null
    params: [model, data, targets, surrogate, estimation, estimator]
    deps:
      - outputs/training
      - ${pipeline.model}
      - ${pipeline.data}
    outs:
      - outputs/estimate

  studies:
    cmd: >-
      momentmap study --config-dir . --config-name params out=outputs/studies study=all
      training.path=outputs/training training.validation_path=null
    params: [model, theta, data, targets, surrogate, estimation, estimator, studies, report.studies]
    deps:
      - outputs/training
      - ${pipeline.model}
      - ${pipeline.data}
    outs:
      - outputs/studies

  report:
    cmd: >-
      momentmap report --config-dir . --config-name params out=outputs/report
      "report.inputs=[outputs/estimate,outputs/fit,outputs/studies]"
    params: [report]
    deps:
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
