# @package _global_
# The same on the 2019 Survey of Consumer Finances, whose age profiles and financial shares allow all 72 sets.
defaults: [lifecycle, _self_]

model:
  published: momentmap.models.lifecycle:SCF_2019
targets:
  curves: "*_{age}"
report:
  studies: [identification, add_one, subsets]
