# A program in any language. Each solve runs in a folder of its own.
source: command
command: null  # such as "./solver {parameters} {moments}", which stand for two CSV files with a header and one row
parameters: null  # NAME: [LOWER, UPPER]
files: []  # what else the program reads, to be brought into that folder
parameters_file: parameters.csv  # the two files' names there, for a program that has them fixed
moments_file: moments.csv
failure_codes: null  # numbers that it writes where it fails; by default such as -999 are detected, and [] has none
timeout: null  # seconds after which a solve is a recorded failure
outcomes: null
observations: null
seed: null
precise: {}
