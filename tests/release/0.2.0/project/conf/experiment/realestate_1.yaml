# @package _global_
# Column 1 of Table 2 in Catherine, Chaney, Huang, Sraer and Thesmar (2020): no equity issues and no adjustment cost.
defaults:
  - override /model: realestate

model:
  reading: tables
  specification: 1
  published: momentmap.models.realestate:PUBLISHED_1
theta: {real_estate: 0.125}
training: {size: 300}
