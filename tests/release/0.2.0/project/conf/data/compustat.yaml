# An export of Compustat's annual fundamentals, screened and treated as in the paper.
source: momentmap.data:read_compustat
first_year: 1970
last_year: 2019
drop_financial_and_regulated: true
min_assets: 10.0
max_growth: 2.0
min_years: 2
columns: {}
screens: {}
recipe:
  source: momentmap.moments:corporate_recipe
  winsorise: {iqr: 5}
  within: true
  year_effects: true
  issuance_threshold: 0.0
