# Any panel, through a mapping of its columns.
source: momentmap.data:read_panel
path: null
unit: null
time: null
period: null
date_format: null
columns: {}  # NAME: FORMULA; by default the file's own
screens: {}  # NAME: CONDITION
weight: null
cluster: null
duplicates: error
min_periods: 1
lookup: null
options: {}  # of the file: decimal, encoding, sheet, missing
recipe: {}  # moments, winsorise and within; by default the model's own recipe
covariance: influence  # or bootstrap
rounds: 200
