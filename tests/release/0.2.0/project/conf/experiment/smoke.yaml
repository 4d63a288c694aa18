# @package _global_
# The whole pipeline in seconds. Its numbers mean little.
defaults:
  - override /estimator: surrogate

training: {size: 160, validation_size: 0}
surrogate: {order: 2}
studies:
  identification: {points: 5}
  misspecification: {points: 6}
  bootstrap: {rounds: 20}
report:
  studies: [add_one, bootstrap]
