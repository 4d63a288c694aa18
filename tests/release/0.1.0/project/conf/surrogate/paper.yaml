kind: paper
order: 3
k: 2.0  # or log
log: true
