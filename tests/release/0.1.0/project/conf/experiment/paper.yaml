# @package _global_
# The sizes of Catherine, Ebrahimian, Sraer and Thesmar (2022) for the firm model.
training: {size: 50000, validation_size: 1000}
studies:
  identification: {points: 100}
