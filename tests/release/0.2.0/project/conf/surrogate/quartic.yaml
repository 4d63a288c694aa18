# The local surrogate at order 4, which a model with few parameters can afford.
defaults: [local, _self_]

order: 4
