"""What the models' functions for a random sample share."""

from numbers import Integral

from momentmap.core.errors import MomentmapError

MOST_FIRM_YEARS = 50_000_000


def require_sample_size(firms: int, years: int, burn_in: int = 0) -> None:
    """`burn_in` is the years that each firm is simulated before it enters the sample."""
    if not all(isinstance(count, Integral) and count >= 1 for count in (firms, years)):
        raise MomentmapError(f"Cannot draw {firms!r} firms for {years!r} years. Give whole numbers, 1 or more.")
    if firms > (most := MOST_FIRM_YEARS // (burn_in + years)):
        raise MomentmapError(f"Cannot draw {firms:,} firms for {years:,} years. The limit is {most:,} firms.")
