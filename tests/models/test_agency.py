import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import LinearConstraint, minimize
from scipy.stats import logistic, truncnorm

import momentmap as mm
from momentmap.models.agency import agency_bounds, agency_cara, agency_hara
from momentmap.models.agency.cara import Contract
from momentmap.moments import Panel
from tests.models.support import assert_printed, assert_recovered, points_in

CARA, HARA = agency_cara(), agency_hara()
MOMENTS = "mean_return sd_return mean_pay sd_pay pay_slope_1 pay_slope_2 pay_slope_3 risk_premium"


def cara_densities(theta):
    means = theta["mean_performance"] - np.array([0, theta["shirking_loss"]])
    return [truncnorm((-0.6 - mean) / theta["volatility"], np.inf, mean, theta["volatility"]) for mean in means]


def cheapest_pay(working, shirking, wage, slope, limits, start, bounds):
    """The principal's program over the manager's utility in each cell, in which both constraints are linear."""
    root = np.sqrt(working)  # scales the variables, so that the search is well conditioned
    found = minimize(
        lambda scaled: (working @ wage(scaled / root), root * slope(scaled / root)),
        start * root,
        jac=True,
        method="SLSQP",
        bounds=[np.multiply(bounds, each) for each in root],
        constraints=LinearConstraint(np.array([working, working - shirking]) / root, limits),
        options={"ftol": 1e-12, "maxiter": 300},
    )
    assert found.success
    return found.fun


def test_both_contracts_have_their_reference_moments():
    assert_printed(
        CARA.moments({}), f"{MOMENTS} output_loss", ".01657 .2825 1.3204 .5794 .3766 -.1781 .0403 .07044 .12494"
    )
    assert_printed(HARA.moments({}), MOMENTS, ".0000 .3000 1.2441 .4798 .4215 -.0410 -.0171 .03408")
    assert Contract(**CARA.truth, worst_return=-0.6).pay(np.inf) == pytest.approx(2.1231, abs=5e-5)
    assert agency_cara(worst_return=-0.9).moments({})["risk_premium"] == pytest.approx(0.0501, abs=5e-5)


@pytest.mark.parametrize("theta", points_in(CARA, 4))
def test_under_the_cara_contract_work_and_shirking_are_both_worth_the_outside_pay(theta):
    contract, aversion = Contract(**theta, worst_return=-0.6), theta["risk_aversion"]
    for density, cost in zip(cara_densities(theta), (theta["effort_cost"], 0), strict=True):
        mean, sd = density.args[2:]
        top = density.pdf(mean)

        def disutility(x, mean=mean, sd=sd, top=top, cost=cost):
            return top * np.exp(-(((x - mean) / sd) ** 2) / 2 - aversion * (contract.pay(x) - cost))

        expected = quad(disutility, -0.6, 4, points=-0.6 + np.logspace(-8, -1, 8), limit=200)[0]
        assert -np.log(expected) / aversion == pytest.approx(theta["outside_pay"], abs=1e-6)


def test_a_general_optimiser_finds_no_cheaper_cara_contract():
    edges = np.append(np.linspace(-0.6, 0.9, 80), np.inf)
    working, shirking = (np.diff(density.cdf(edges)) for density in cara_densities(CARA.truth))
    cost = np.exp(0.5 * 0.25)  # working multiplies the utility, -exp(-r w), by this
    limits = [-np.exp(-0.5) / cost, 0]
    found = cheapest_pay(
        working,
        working - (cost * working - shirking),
        lambda u: -2 * np.log(-u),
        lambda u: -2 / u,
        limits,
        -0.5,
        (-9, -0.01),
    )
    assert found == pytest.approx(CARA.moments({})["mean_pay"], abs=2e-4)


@pytest.mark.parametrize(
    ("worst_return", "theta", "reason"),
    [(-1.2, {}, "ever harsher"), (-0.1, {"risk_aversion": 1, "effort_cost": 0.4, "shirking_loss": 0.1}, "too little")],
)
def test_parameters_without_a_cara_contract_are_failures(worst_return, theta, reason):
    with pytest.raises(mm.ModelFailure, match=reason):
        agency_cara(worst_return=worst_return).moments(theta)


def test_the_hara_contract_has_its_closed_form_while_pay_stays_positive():
    theta = {"volatility": 0.25, "shirking_loss": 0.2, "effort_cost": 0.1, "outside_pay": 2.0}
    variance = 2 / 3 * (np.cosh(0.2 / (0.25 * np.sqrt(3) / np.pi)) - 1)
    assert HARA.moments(theta)["risk_premium"] == pytest.approx((0.1 / (2 * variance)) ** 2 * variance, rel=1e-9)


@pytest.mark.parametrize(("aversion", "cost"), [(0.5, 0.3), (0.3, 0.2), (2.0, 0.05)])
def test_a_general_optimiser_finds_the_same_hara_contract_even_where_pay_stops_at_zero(aversion, cost):
    theta, power = {"volatility": 0.4, "shirking_loss": 0.1, "effort_cost": cost, "outside_pay": 0.5}, 1 - aversion
    edges = logistic.ppf(np.linspace(0, 1, 81), scale=0.4 * np.sqrt(3) / np.pi)
    working, shirking = (np.diff(logistic.cdf(edges, -loss, 0.4 * np.sqrt(3) / np.pi)) for loss in (0, 0.1))
    found = cheapest_pay(
        working,
        shirking,
        lambda u: (power * u) ** (1 / power),
        lambda u: (power * u) ** (1 / power - 1),
        [0.5**power / power + cost, cost],
        1 / power,
        (0, 99) if power > 0 else (-99, -0.01),
    )
    assert found == pytest.approx(agency_hara(risk_aversion=aversion).moments(theta)["mean_pay"], rel=1e-3)


def test_maximum_likelihood_recovers_both_models_with_the_reference_errors():
    assert_recovered(CARA, {"shirking_loss": 0.018, "risk_aversion": 0.077, "effort_cost": 0.026})
    assert_recovered(HARA, {"shirking_loss": 0.006, "effort_cost": 0.010, "outside_pay": 0.011})


def test_the_kernel_estimator_has_its_reference_averages():
    model, names = agency_hara(density="kernel"), ["shirking_loss", "effort_cost", "outside_pay"]
    fits = [model.fit(model.drawn(seed=seed)) for seed in range(16)]
    averages = [np.mean([fit.parameters[name] for fit in fits]) for name in names]
    assert averages == pytest.approx([0.157, 0.215, 0.984], abs=0.025)  # three of their standard errors
    premiums = [model.outcomes(fit.parameters, fit.problem.data)["risk_premium"] for fit in fits]
    assert np.mean(premiums) == pytest.approx(0.03408, abs=0.003)


def test_the_kernel_estimator_refuses_pay_that_falls_with_performance():
    panel = HARA.drawn()
    with pytest.raises(mm.MomentmapError, match="rise with performance"):
        agency_hara(density="kernel").fit(
            Panel.balanced({"performance": -panel["performance"][:, None], "pay": panel["pay"][:, None]})
        )


def test_the_inversion_returns_the_truth_at_the_true_risk_aversion_and_bounds_it():
    contract = Contract(**CARA.truth, worst_return=-0.6)
    performance, weights = contract.quadrature
    columns = {"performance": performance[:, None], "pay": contract.pay(performance)[:, None]}
    panel = Panel.balanced(columns, weight=weights[:, None])
    table = agency_bounds(panel, 1_000, [0.5, 1, 50], top_pay=contract.pay(np.inf), bins=None)
    assert table.loc[0, ["effort_cost", "outside_pay"]].tolist() == pytest.approx([0.25, 1], abs=1e-10)
    assert table.loc[1, ["effort_cost", "outside_pay"]].tolist() == pytest.approx([0.2014, 0.9564], abs=5e-5)
    assert table["risk_aversion"][table["admissible"]].max() == pytest.approx(15.29, abs=0.005)


def test_the_highest_bin_understates_top_pay_and_so_overstates_the_cost():
    panels = [CARA.drawn(seed=seed) for seed in range(10)]
    usual, known = (
        np.mean([agency_bounds(panel, 1_000, [0.5], top_pay=top)["effort_cost"][0] for panel in panels])
        for top in (None, 2.1231)
    )
    assert usual == pytest.approx(0.337, abs=0.03)
    assert known == pytest.approx(0.249, abs=0.01)


def test_a_return_below_the_worst_or_a_missing_column_is_named():
    performance = np.linspace(-0.7, 0.5, 20)[:, None]
    with pytest.raises(mm.MomentmapError, match=r"performance is below worst_return = -0\.6 in 2 rows"):
        CARA.fit(Panel.balanced({"performance": performance, "pay": performance}))
    with pytest.raises(mm.MomentmapError, match="needs the column 'pay'"):
        HARA.fit(Panel.balanced({"performance": performance}))


def test_other_bounds_replace_the_usual_ones_and_bad_constants_are_refused():
    assert agency_cara(bounds={"Outside Pay": (2, 20)}).parameters["outside_pay"] == (2, 20)
    with pytest.raises(mm.MomentmapError, match="did you mean 'outside_pay'"):
        agency_cara(bounds={"outsde_pay": (2, 20)})
    with pytest.raises(mm.MomentmapError, match=r"risk_aversion is 0\. Give a finite number above 0"):
        agency_hara(risk_aversion=0)
