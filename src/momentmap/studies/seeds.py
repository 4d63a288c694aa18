"""Whether estimates under other seeds spread as far as their standard errors say that simulation moves them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.inference.hook import Variant
from momentmap.inference.result import Estimate
from momentmap.studies.moves import FALSE_ALARMS
from momentmap.studies.study import Study

SLIGHT = 0.25  # standard errors: a spread that would add 3% to one


def with_spread(study: Study, baseline: Estimate, versions: Sequence[Variant], own: object) -> Study:
    """The study with the table `seeds`, if its variants are one model under several seeds. `own` is the baseline's."""
    models = [version.model for version in versions]
    if any(version.fixed or version.weights is not None for version in versions) or not _differ_in_seed_alone(models):
        return study
    rows = study.table.assign(seed=[model.seed for model in models])
    if _differ_in_seed_alone([own, *models]):
        rows = pd.concat([rows, pd.DataFrame([study.reference | {"seed": getattr(own, "seed", None)}])])
    rows, names = rows[rows["trusted"]].drop_duplicates("seed"), list(study.estimated)
    if len(rows) < 2:
        return study
    table = pd.DataFrame({"parameter": names, "std_error": [baseline.std_errors[name] for name in names]})
    table["claimed"] = np.sqrt(baseline.influence.variances(["simulation"]))
    table["spread"] = rows[names].std().to_numpy()
    table["ratio"] = table["spread"] / table["claimed"].where(table["claimed"] > 0)
    # The rows' own approximation errors scatter them too.
    blur = (rows[[f"{name}_approximation_error" for name in names]] ** 2).mean().to_numpy()
    table["p_value"] = chdtrc(len(rows) - 1, (len(rows) - 1) * table["spread"] ** 2 / (table["claimed"] ** 2 + blur))
    table = table.assign(p_value=table["p_value"].where(table["claimed"] > 0))[~np.isinf(table["std_error"])]
    findings = (*study.findings, *_findings(table, len(rows)))
    return replace(study, details=study.details | {"seeds": table}, findings=findings)


def _differ_in_seed_alone(models: Sequence[object]) -> bool:
    simulated = [model for model in models if isinstance(model, Model)]
    return len(simulated) == len(models) and len({replace(model, seed=0).fingerprint() for model in simulated}) == 1


def _findings(table: pd.DataFrame, count: int) -> Iterator[str]:
    if (shares := table["spread"] / table["std_error"]).isna().all():
        return
    widest = table.loc[shares.idxmax(), "parameter"]
    yield f"Over {count} seeds the estimates spread by up to {shares.max():.2g} standard errors, most in {widest}."
    if table["ratio"].isna().all():
        if shares.max() > SLIGHT:
            yield (
                "The standard errors allow for no simulation noise. Give the model and the targets their number of "
                "observations, or simulate more."
            )
    elif len(beyond := table[(table["p_value"] < FALSE_ALARMS / len(table)) & (shares > SLIGHT)]):
        yield (
            f"The spread of {listed(beyond['parameter'])} is up to {beyond['ratio'].max():.2g} times the simulation "
            "error that is claimed, which chance does not explain. Their standard errors are too small: simulate more."
        )
    else:
        yield (
            f"That is {table['ratio'].min():.2g} to {table['ratio'].max():.2g} times the simulation error that is "
            "claimed: no excess is both beyond chance and large enough to matter."
        )
