# Any panel, through a mapping of its columns.
source: momentmap.data:read_panel
unit: null
time: null
period: null
date_format: null
columns: {}  # NAME: FORMULA; by default the file's own
screens: {}  # NAME: CONDITION
weight: null
cluster: null  # a column, or two as in [firm, year]; by default the unit
serial_lags: null  # for Newey-West errors
duplicates: error
min_periods: 1
lookup: null
recipe: {}  # moments, winsorise and within; by default the model's own recipe
