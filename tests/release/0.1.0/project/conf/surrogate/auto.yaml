# Validation chooses the order and k.
kind: auto
family: local  # paper or tobit
orders: [2, 3, 4]
ks: [0, 1, 2]
draws: 100
