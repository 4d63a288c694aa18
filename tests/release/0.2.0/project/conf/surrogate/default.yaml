# The emulator, unless one of the keys below is set: they are the local surrogate's, and choose it.
defaults: [emulator, local@fallback, _self_]

order: null
k: null
refits: null
