"""The local surrogate on the firm model's 50,000 draws: its accuracy beside the paper's recipe, and its intervals."""

from firm import MODEL, PUBLISHED, REFERENCE, TARGETS, run, training, validation

import momentmap as mm


def scores() -> None:
    """1 - R², and the distance from the reference estimate in published standard errors."""
    cases = {
        "local": (training(), validation(), mm.Local()),
        "local, held out": (training(), None, mm.Local()),
        "paper": (training(), validation(), mm.Paper()),
        "local, 5,000": (training(5_000), validation(), mm.Local()),
    }
    for name, (draws, unseen, surrogate) in cases.items():
        found, theta = (
            mm.validate(draws, unseen, TARGETS, surrogate=surrogate),
            mm.estimate(draws, TARGETS, surrogate=surrogate),
        )
        print(
            f"{name:16} {found.counts['estimated']} draws", *(f"{score:.4f}" for score in found.one_minus_r2.values())
        )
        gaps = [(theta.parameters[key] - value) / PUBLISHED.std_errors[key] for key, value in REFERENCE.items()]
        print(f"{'':16} distance ", *(f"{gap:6.1f}" for gap in gaps))


def coverage() -> None:
    """Of 95% intervals, with sampling noise added to the validation moments."""
    for size in (50_000, 5_000):
        print(
            size,
            mm.validate(training(size), validation(), TARGETS, surrogate=mm.Local(), noise=4).scores().round(3),
            sep="\n",
        )


def refinement() -> None:
    """Refined estimates of the identified validation draws."""
    table = mm.validate(training(), validation(), TARGETS, surrogate=mm.Local(), model=MODEL).table
    table = table.query("parameter != 'value_loss'")
    draws = table.assign(miss=(table["estimate"] - table["true"]).abs() / table["std_error"]).groupby("draw").max()
    found, quick = draws["miss"] < 0.1, draws["model_solves"] <= 15
    print(f"{(found & quick).sum()} of {len(draws)} within a tenth of a standard error in 15 solves")
    print(f"median solves {draws['model_solves'].median():.0f}; the rest:")
    print(draws.loc[~(found & quick), ["miss", "model_solves", "objective", "converged"]])


if __name__ == "__main__":
    run(scores, coverage, refinement)
