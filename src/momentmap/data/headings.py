"""Which column of a table of targets has the moments' names, which their values, and which their errors."""

from collections.abc import Mapping, Sequence

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate, suggestion
from momentmap.data.table import Table

_ERRORS = ("std_error", "standard_error", "std_err", "stderr", "se")
# Taken only if the table has just one of them. Not `sd`, which may be that of one observation.
_OTHER_VALUES = ("estimate", "target", "data", "data_value", "empirical", "observed", "coef", "coefficient")


def is_long(table: Table) -> bool:
    """Whether it has a row for each moment."""
    return "moment" in table or ("value" in table and len(table.names) > 1)


def headings_of(
    table: Table, given: Mapping[str, str] | None, needed: Sequence[str], wants_errors: bool = True
) -> dict[str, str]:
    """The heading for each role that is `needed`, and for `std_error` if there is one. A guess adds a note."""
    if not isinstance(given := given or {}, Mapping):
        raise MomentmapError(f"The option columns is {given!r}. Write it as {{moment: HEADING, value: HEADING}}.")
    roles = [*needed, "std_error"]
    chosen = (roles[place] for place in locate(given, roles, "role", "the option columns"))
    found = {role: table.heading(heading) for role, heading in zip(chosen, given.values(), strict=True)}
    if len(set(found.values())) < len(found):
        raise MomentmapError(f"The option columns gives one column of {table.path} two roles. Give each its own.")
    for role in roles:
        free = {_spelled(name): name for name in table.names if name not in found.values()}
        usual = [free[name] for name in (_ERRORS if role == "std_error" else [role]) if name in free]
        if role not in found and usual:
            found[role] = usual[0]
    for role in (role for role in needed if role not in found):
        found[role] = _guessed(table, role, [name for name in table.names if name not in found.values()])
    unread = [name for name in table.names if name not in found.values() and canonical(name) != "sample"]
    if unread and wants_errors and "std_error" not in found:
        table.notes.append(
            f"{table.path} has no column std_error. These columns were not read: {listed(unread)}. If one has the "
            "errors, give the option columns={std_error: HEADING}."
        )
    return found


def _guessed(table: Table, role: str, free: list[str]) -> str:
    candidates = []
    if role == "moment":
        candidates = [name for name in free if table[name].dtype.kind == "O" and canonical(name) != "sample"]
        candidates = ["unnamed_1"] if "unnamed_1" in candidates else candidates  # R's row names
    elif role == "value":
        candidates = [name for name in free if _spelled(name) in _OTHER_VALUES]
    if len(candidates) != 1:
        raise MomentmapError(
            f"{table.path} has no column '{role}'{suggestion(role, free)}. Choose from {listed(free or table.names)} "
            f"with the option columns={{{role}: HEADING}}, in the commands targets.options.columns.{role}=HEADING."
        )
    if candidates != ["unnamed_1"]:
        table.notes.append(f"In {table.path}, the column '{candidates[0]}' is taken for '{role}' (see `columns`).")
    return candidates[0]


def _spelled(heading: str) -> str:
    return canonical(heading.replace(".", " ")).replace("s_e", "se")
