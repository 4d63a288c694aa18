# @package _global_
# Column 2 of Table 2 in Catherine, Chaney, Huang, Sraer and Thesmar (2020): no equity issues.
defaults:
  - override /model: realestate

model:
  reading: tables
  specification: 2
  published: momentmap.models.realestate:PUBLISHED_2
theta: {real_estate: 0.148}
training: {size: 500}
