# Mean net leverage in an export of Compustat, with debt and assets defined in five ways.
source: momentmap.data:read_leverage
definitions: [standard, leased_capital, lease_commitments, payables, real_depreciation]
first_year: 1993
last_year: 2006
drop_financial_and_regulated: true
min_assets: null
max_growth: null
min_years: 1
screens: {}
recipe:
  source: momentmap.data:leverage_recipe
  definitions: ${data.definitions}
  winsorise: {iqr: 5}
