# @package _global_
# Bertomeu, Cheynel, Li and Liang (2021) on their sample of 2003 to 2014, which is to be given as data.path.
defaults: [earnings_presox, _self_]

model:
  degrees_of_freedom: 6.285  # at their spar of 1.3
