# Validation chooses the order and k of a polynomial.
kind: auto
family: local  # Or paper, or tobit.
orders: [2, 3, 4]  # The orders to try.
ks: [0, 1, 2]  # The values of k to try.
draws: 100  # The most validation draws to judge on; null for all.
