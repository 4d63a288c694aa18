# @package _global_
# Column 3 of Table 2 in Catherine, Chaney, Huang, Sraer and Thesmar (2020), and their 4,000 economies.
defaults:
  - override /model: realestate

model: {reading: tables}
