import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("keys", "parameter"),
    [
        ("", "slack"),
        ("+estimation.fixed.collateral=0.4", "slack"),
        ("+estimation.fixed.depreciation=0.06", "depreciation"),
        ("+estimation.bounds.collateral=[0.1,0.4]", "depreciation"),
        ("studies.counterfactual.parameter=collateral", "depreciation"),
        ("training.model={}", "depreciation"),
    ],
)
def test_a_model_is_trained_in_other_parameters_unless_the_run_needs_its_own(momentmap, project, keys, parameter):
    momentmap(f"design model=tradeoff training.size=4 out=here {keys}")
    assert pd.read_csv(project / "here" / "design.csv").columns[3] == parameter


def test_solve_takes_the_models_own_parameters(momentmap):
    assert "depreciation = 0.05," in momentmap("solve model=tradeoff model.policies=null +theta.depreciation=0.05")
