# @package _global_
# The firm model as in the tables of Catherine, Ebrahimian, Sraer and Thesmar (2022), at their sizes.
model: {reading: tables}
training: {size: 50000, validation_size: 1000}
studies:
  identification: {points: 100}
