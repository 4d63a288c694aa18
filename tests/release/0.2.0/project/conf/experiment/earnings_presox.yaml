# @package _global_
# Bertomeu, Cheynel, Li and Liang (2021) on their sample of 1990 to 2001, which is to be given as data.path.
defaults:
  - override /model: earnings_static

model:
  degrees_of_freedom: 4.953  # those of R's smooth.spline at the authors' spar, 1.35
data:
  cluster: gvkey
  columns: {surprise: e, return: car}
