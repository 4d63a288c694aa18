# For moments such as equity issuance that are zero in a whole region.
kind: tobit
order: 3  # Of the polynomial.
k: 2.0  # As for `Paper`.
