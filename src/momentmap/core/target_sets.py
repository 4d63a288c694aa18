"""Named sets of moments to target, for the studies that compare several."""

import re
from collections.abc import Mapping, Sequence

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, locate


def target_sets(targets: Mapping[str, Sequence[str]], moments: Sequence[str]) -> dict[str, list[str]]:
    """Each set's moments, spelled as in `moments`. `*` matches any text, and every other character only itself."""
    if not isinstance(targets, Mapping):
        raise MomentmapError("Give each set of targets a name, as in targets={'means': ['mean_*']}.")
    sets = {}
    for name, patterns in targets.items():
        matched: list[str] = []
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            form = ".*".join(map(re.escape, canonical(pattern).split("*")))
            matched += [moment for moment in moments if re.fullmatch(form, canonical(moment))] or [pattern]
        places = locate(matched, moments, "moment", f"the targets '{name}'")
        sets[str(name)] = list(dict.fromkeys(moments[place] for place in places))
    return sets
