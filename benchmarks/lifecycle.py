"""Time the life-cycle model across its box, measure its convergence, and set it beside econ-ark's portfolio solver.

Times are of the processor, on one core. Without econ-ark, the baseline is the 20 s a draw that the paper reports.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from momentmap.models.lifecycle import PUBLISHED, lifecycle_model
from momentmap.models.lifecycle.economy import AGES, Calibration, Preferences
from momentmap.models.lifecycle.grid import Precision, build_grid
from momentmap.models.lifecycle.model import PRECISIONS, population_moments
from momentmap.models.lifecycle.population import retiree_cells
from momentmap.models.lifecycle.simulation import decide
from momentmap.models.lifecycle.solver import solve
from momentmap.training.design import halton_points

DRAWS = 40
PAPER_SECONDS = 20.0
DEFAULT = PRECISIONS["default"]


def main() -> None:
    model, theta = lifecycle_model(), dict(PUBLISHED.estimates)
    usual = model.moments(theta)
    seconds = [timed(model.attempt, point)[1] for point in model.space.from_unit(halton_points(3, DRAWS, 0))]
    print(
        f"A draw takes {np.mean(seconds):.3f} s on average over {DRAWS} draws, and at most {max(seconds):.3f} s. "
        f"The paper's takes {PAPER_SECONDS:g} s on its own machine."
    )
    precise = lifecycle_model(precision="high")
    precise.moments(theta)
    print(f"At high precision it takes {timed(precise.moments, theta)[1]:.1f} s.")

    doubled = Precision(*(2 * size for size in DEFAULT))
    finer = population_moments(theta, 0, calibration=Calibration(), precision=doubled)
    for name in PUBLISHED.targets.names:
        change = finer[name] / usual[name] - 1
        print(f"{name:14} {usual[name]:.4f}; with every grid doubled {finer[name]:.4f} ({change:+.2%})")

    if find_spec("HARK"):
        beside_econ_ark()
    else:
        print("`make benchmark` adds econ-ark, to compare with its solver.")


def beside_econ_ark() -> None:
    """Both can solve a retiree with no cost, no crashes and no wage growth.

    momentmap cannot stop there: its time is for all 77 years, with every benefit and every working state.
    """
    from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType

    gamma, beta, mean, sd, grid = 8.0, 0.95, 0.06, 0.16, build_grid(DEFAULT)
    calibration = Calibration(
        crash_probability=0.0, normal_return=mean, cyclical_return_sd=0.0, other_return_sd=sd,
        wage_growth=0.0, wage_loading=0.0, wage_sd=0.0,
    )  # fmt: skip
    solve(Preferences(gamma, beta, 0.0), calibration, DEFAULT)
    policies, seconds = timed(solve, Preferences(gamma, beta, 0.0), calibration, DEFAULT)
    pension, cash = grid.benefits.nodes[-4], np.linspace(1.5, 40, 100)  # econ-ark counts cash in pensions
    ours = decide(
        policies[calibration.retirement_age], grid.cash, retiree_cells(grid, np.full(100, pension)), cash * pension, 0.0
    )
    consumption = cash - (ours.bonds + ours.stocks) / pension
    print(f"momentmap solves {len(AGES)} years, with three states, in {seconds:.2f} s.")

    survival = [1 - chance for chance in calibration.mortality[calibration.retirement_age - AGES[0] :]]
    years, average = len(survival), np.exp(mean + sd**2 / 2)
    # Its default of five equally likely returns understates their variance.
    for returns in (5, 100):
        agent = PortfolioConsumerType(
            T_cycle=years, CRRA=gamma, DiscFac=beta, LivPrb=survival, Rfree=[np.exp(calibration.interest)] * years,
            PermGroFac=[1.0] * years, PermShkStd=[0.0] * years, TranShkStd=[0.0] * years, PermShkCount=1,
            TranShkCount=1, UnempPrb=0.0, RiskyAvg=average, RiskyStd=sd, RiskyCount=returns,
        )  # fmt: skip
        _, peer_seconds = timed(agent.solve)
        theirs = agent.solution[0]
        print(
            f"econ-ark solves {years} years, with one state and {returns} returns, in {peer_seconds:.2f} s. At 65, "
            f"consumption differs by at most {np.abs(theirs.cFuncAdj(cash) / consumption - 1).max():.2%} and the "
            f"share by {np.abs(theirs.ShareFuncAdj(cash) - ours.share).max():.3f}."
        )


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


if __name__ == "__main__":
    main()
