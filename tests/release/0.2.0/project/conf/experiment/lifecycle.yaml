# @package _global_
# The sizes of Catherine, Ebrahimian, Sraer and Thesmar (2022) for the life-cycle model, on their Table 4.
defaults:
  - override /model: lifecycle

training: {size: 2000, validation_size: 200}
studies:
  identification:
    points: 100
    moments: {mean_wealth: [4.0, 8.0], participation: [0.4, 0.7], mean_share: [0.25, 0.45]}
  surrogates: {draws: null}
  sizes:
    sizes: [400, 500, 600, 700, 800, 900, 1000, 1100, 1200, 1300, 1400, 1500, 1600, 1700, 1800, 1900, 2000]
report:
  studies: [surrogates, sizes, identification, add_one, subsets]
