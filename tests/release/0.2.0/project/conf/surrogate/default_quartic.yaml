# As default, for a model with so few parameters that its local surrogate can afford order 4.
defaults: [default, _self_]

fallback: {order: 4}
