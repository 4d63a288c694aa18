# Any panel, through a mapping of its columns.
source: momentmap.data:read_panel
unit: null  # none for one time series, or if each row is a unit
time: null  # none for a cross-section
period: null  # year, fiscal_year, quarter, month, ...; by default what the file shows
date_format: null
columns: {}  # NAME: FORMULA; by default the file's own
screens: {}  # NAME: CONDITION
weight: null
weight_type: sampling  # or counts, if each weight is a number of identical units
cluster: null  # a column, or two as in [firm, year]; by default the unit
serial_lags: null  # for Newey-West errors
duplicates: error
min_periods: 1
keep_blank: null  # whether a row with no number stays; by default only if there is no unit
lookup: null
lookup_options: {}
recipe: {}  # moments, winsorise and within; by default the model's own recipe
