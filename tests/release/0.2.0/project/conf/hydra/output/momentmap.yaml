# @package hydra
run:
  dir: outputs/runs/${now:%Y-%m-%d_%H-%M-%S.%f}_${hydra.job.name}
sweep:
  dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S.%f}_${hydra.job.name}
  subdir: ${hydra.job.num}
