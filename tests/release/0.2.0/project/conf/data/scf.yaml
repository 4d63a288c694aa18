# The summary extract of the Survey of Consumer Finances: one file, or a folder with a file for each wave.
source: momentmap.data:read_scf
business_owners: true
cap_shares: false  # count a share in stocks above one as one
screens: {}  # NAME: CONDITION
items: {}  # for a file with renamed columns, the extract's NAME: the file's COLUMN
recipe:
  source: momentmap.data:scf_recipe
