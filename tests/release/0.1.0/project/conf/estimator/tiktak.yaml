kind: tiktak
precise: false
starts: 50
evaluations: 200
