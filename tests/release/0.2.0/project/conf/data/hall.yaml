# The investment panel of Hall and Hall (1993). Give its file as data.path.
defaults: [panel, _self_]

unit: cusip
time: year
columns: {investment: inva, profit: cfa, leverage: debta, q: vala, sales: sales, industry: ardsic}
