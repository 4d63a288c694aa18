"""A request that must be refused costs no training set."""

from pathlib import Path

import pytest

import momentmap as mm

COUNTING = """
def moments(theta, seed, tilt=0.0):
    with open(CALLS, "a") as calls:
        calls.write("x")
    return {"x": theta["a"], "y": theta["b"], "gain": 0.0} | {f"m{i}": theta["a"] * i for i in range(1, 18)}
"""


@pytest.mark.parametrize(
    ("line", "message", "most_solves"),
    [
        ("estimate surrogate.order=62", "limit is 2,000", 0),
        ("report surrogate.order=4 training.size=15", "needs over 15", 0),
        ("fit surrogate=neural surrogate.layers=99", "1 to 20 layers", 0),
        ("report validation.noise=10000000000000", "limit is 1,000,000", 0),
        ("simulate training.validation_size=10000000000", "at most 10,000,000", 0),
        ("study study=identification studies.identification.points=60000", "120,000 rows", 0),
        ("study study=sizes studies.sizes.sizes=[500]", "training.size is 120", 0),
        ("study study=counterfactual studies.counterfactual.parameter=c", "Unknown parameter", 0),
        ("estimate estimator=tiktak estimator.starts=100000", "limit is 10,000,000", 0),
        ("estimate workers=1000000", "limit is 10,000", 0),
        ("estimate estimator.max_solves=0", "greater than 0", 0),
        ("estimate estimation.fixed.aa=0.5", "did you mean 'a'", 0),
        ("estimate targets.path=null", "no targets", 0),
        ("fit targets.moments=[x]", "only 1 targeted", 0),
        ("estimate targets.moments=[x,w]", "Unknown moment", 1),
        ("study study=subsets", "limit is 65,536", 1),
        ("study studies.groups.more=[m18]", "Unknown moment", 1),
    ],
)
def test_a_refusal_comes_before_the_training_set(momentmap, project, line, message, most_solves):
    Path("toy.py").write_text(COUNTING.replace("CALLS", repr(str(project / "calls"))))
    Path("calls").touch()
    names = ["x", "y", "w", *(f"m{i}" for i in range(1, 18))]
    Path("targets.csv").write_text("moment,value,std_error\n" + "".join(f"{name},1,0.1\n" for name in names))
    with pytest.raises(mm.MomentmapError, match=message):
        momentmap(line)
    assert len(Path("calls").read_text()) <= most_solves
