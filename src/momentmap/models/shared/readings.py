"""Where a paper's text and its tables disagree, a model can follow either."""

from momentmap.core.names import locate

READINGS = ("text", "tables")


def follows_tables(reading: str, model: str) -> bool:
    return READINGS[locate([reading], READINGS, "reading", model)[0]] == "tables"
