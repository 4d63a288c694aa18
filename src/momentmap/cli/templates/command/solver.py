"""A stand-in for your program, which needs no compiler. Log income is a persistent AR(1) plus noise."""

import sys

parameters_file, moments_file = sys.argv[1:]
with open(parameters_file, encoding="utf-8") as file:
    header, row = file.read().split()
# In the order of conf/model/mine.yaml, and then the seed.
persistence, shock_sd, noise_sd, seed = map(float, row.split(","))

persistent = shock_sd**2 / (1 - persistence**2)
variance = persistent + noise_sd**2
autocorrelations = [persistent / variance * persistence**lag for lag in (1, 2, 4)]
variance_of_growth = 2 * (variance - persistent * persistence)

with open(moments_file, "w") as file:
    print("variance,autocorr_1,autocorr_2,autocorr_4,variance_of_growth", file=file)
    print(variance, *autocorrelations, variance_of_growth, sep=",", file=file)
