"""What `import momentmap` offers."""

from momentmap.core.draws import Draws
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.model import Model
from momentmap.core.published import Published
from momentmap.core.targets import Targets
from momentmap.data import read_draws, read_targets
from momentmap.direct import Column, Conditions, Likelihood, Procedure
from momentmap.direct.auxiliary import auxiliary
from momentmap.direct.bootstrap_test import bootstrap_test
from momentmap.direct.restrictions import likelihood_ratio_test, score_test
from momentmap.direct.vuong import vuong_test
from momentmap.discrete import Choices
from momentmap.estimators import estimate
from momentmap.execution.cluster import on_cluster
from momentmap.inference.breakdown import breakdown
from momentmap.inference.hypotheses import distance_test, j_test, wald_test
from momentmap.inference.result import Estimate
from momentmap.inference.sensitivity import sensitivity
from momentmap.inference.specification import external_validity_test, model_comparison_test
from momentmap.report.saving import save_result
from momentmap.report.writing import write_report
from momentmap.smm.exact import refine
from momentmap.smm.heuristics import annealing, differential_evolution, particle_swarm
from momentmap.smm.tiktak import tiktak
from momentmap.smm.two_step import simulated_covariance
from momentmap.solving.command import Command
from momentmap.studies.comparison import choose_surrogate, compare_sizes, compare_surrogates
from momentmap.studies.counterfactual import counterfactual
from momentmap.studies.groups import Group
from momentmap.studies.identification import identification
from momentmap.studies.misspecification import misspecification
from momentmap.studies.monte_carlo import monte_carlo
from momentmap.studies.profile import profile
from momentmap.studies.samples import bootstrap, rolling_windows, splits
from momentmap.studies.selection import add_one, leave_one_out, subsets
from momentmap.studies.sharing import share_solves
from momentmap.studies.study import Study
from momentmap.studies.validation import Validation, validate
from momentmap.studies.variants import variants
from momentmap.surrogates.emulator.learned_map import Emulator, LearnedMap
from momentmap.surrogates.emulator.storage import load_map, save_map
from momentmap.surrogates.local import Local
from momentmap.surrogates.neural import Neural
from momentmap.surrogates.paper import Paper
from momentmap.surrogates.tobit import Tobit
from momentmap.training.checking import check_model
from momentmap.training.design import halton_design
from momentmap.training.simulate import simulate, simulate_validation
from momentmap.training.storage import load_draws, save_draws

__all__ = [
    "Choices",
    "Column",
    "Command",
    "Conditions",
    "Draws",
    "Emulator",
    "Estimate",
    "Group",
    "LearnedMap",
    "Likelihood",
    "Local",
    "Model",
    "ModelFailure",
    "MomentmapError",
    "Neural",
    "Paper",
    "Procedure",
    "Published",
    "Study",
    "Targets",
    "Tobit",
    "Validation",
    "add_one",
    "annealing",
    "auxiliary",
    "bootstrap",
    "bootstrap_test",
    "breakdown",
    "check_model",
    "choose_surrogate",
    "compare_sizes",
    "compare_surrogates",
    "counterfactual",
    "differential_evolution",
    "distance_test",
    "estimate",
    "external_validity_test",
    "halton_design",
    "identification",
    "j_test",
    "leave_one_out",
    "likelihood_ratio_test",
    "load_draws",
    "load_map",
    "misspecification",
    "model_comparison_test",
    "monte_carlo",
    "on_cluster",
    "particle_swarm",
    "profile",
    "read_draws",
    "read_targets",
    "refine",
    "rolling_windows",
    "save_draws",
    "save_map",
    "save_result",
    "score_test",
    "sensitivity",
    "share_solves",
    "simulate",
    "simulate_validation",
    "simulated_covariance",
    "splits",
    "subsets",
    "tiktak",
    "validate",
    "variants",
    "vuong_test",
    "wald_test",
    "write_report",
]
