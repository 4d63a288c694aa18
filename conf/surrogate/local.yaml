kind: local
order: 3
k: 1.0  # or log
refits: 1
