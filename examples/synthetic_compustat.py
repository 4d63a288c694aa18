"""Write a synthetic export in Compustat's form, from the firm model at known parameters. docs/data.md uses it."""

import sys

from momentmap.data import synthetic_compustat
from momentmap.models.firm import firm_sample

TRUTH = {
    "persistence": 0.7,
    "volatility": 1.0,
    "adjustment_cost": 0.05,
    "collateral": 0.12,
    "issuance_cost": 0.04,
    "returns_to_scale": 0.8,
    "depreciation": 0.065,
}

if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "synthetic_compustat.csv"
    synthetic_compustat(firm_sample(TRUTH, firms=2_000, years=12), mean_years=None).to_csv(path, index=False)
    print(f"Wrote {path}: 2,000 synthetic firms of 12 years each, at {TRUTH}")
