"""Every surrogate, estimator and study that a config can name.

An entry is the library's own class or function, whose plain keyword arguments become its keys, or a subclass of one
of the choices in `project`. It is imported when it is needed. After adding one, run `make conf`.
"""

SURROGATES = {
    "emulator": "momentmap.cli.emulator:Learned",
    "local": "momentmap.surrogates.local:Local",
    "paper": "momentmap.surrogates.paper:Paper",
    "tobit": "momentmap.surrogates.tobit:Tobit",
    "neural": "momentmap.surrogates.neural:Neural",
    "auto": "momentmap.cli.auto:Auto",
}

ESTIMATORS = {
    "surrogate": "momentmap.cli.estimators.approximate:Approximate",
    "refined": "momentmap.cli.estimators.exact:Refined",
    "tiktak": "momentmap.cli.estimators.exact:TikTak",
    "annealing": "momentmap.cli.estimators.exact:Annealing",
    "evolution": "momentmap.cli.estimators.exact:Evolution",
    "swarm": "momentmap.cli.estimators.exact:Swarm",
}

STUDIES = {
    "identification": "momentmap.cli.studies.identification:Identification",
    "add_one": "momentmap.cli.studies.selection:AddOne",
    "leave_one_out": "momentmap.cli.studies.selection:LeaveOneOut",
    "subsets": "momentmap.cli.studies.selection:Subsets",
    "splits": "momentmap.cli.studies.samples:Splits",
    "misspecification": "momentmap.cli.studies.misspecification:Misspecification",
    "counterfactual": "momentmap.cli.studies.counterfactual:Counterfactual",
    "bootstrap": "momentmap.cli.studies.samples:Bootstrap",
    "variants": "momentmap.cli.studies.variants:Variants",
    "profile": "momentmap.studies.profile:profile",
    "surrogates": "momentmap.cli.studies.comparison:Surrogates",
    "sizes": "momentmap.cli.studies.comparison:Sizes",
    "monte_carlo": "momentmap.cli.studies.monte_carlo:MonteCarlo",
}
