# A polynomial fitted to seven draws for each of its terms.
kind: local
order: 3  # The polynomial's.
k: 2.0  # Weights fall as squared distance ** -k, or as one over its log, and taper to zero at the last draw.
refits: 4  # The most fits around the estimate so far, on draws that are near it in parameters too.
