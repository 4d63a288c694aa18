kind: local
order: 3
k: 2.0  # or log
refits: 4
