"""What a function's compiled code does, and which names outside itself it uses."""

import dis
from bisect import bisect_left
from functools import lru_cache, partial
from types import CodeType
from typing import NamedTuple

from momentmap.core.sources import digest_of


class Reading(NamedTuple):
    """Of a function and those nested in it.

    Attributes:
        digest: Of the instructions, which leaves out comments, docstrings and line numbers.
        chains: Each global name with the attributes that are taken from it: `a.b.c` is ("a", "b", "c").
        imports: Each import inside the function, as the module, its number of leading dots, and the names taken.
        texts: The strings in the code.
    """

    digest: str
    chains: tuple[tuple[str, ...], ...]
    imports: tuple[tuple[str, int, tuple[str, ...]], ...]
    texts: tuple[str, ...]


@lru_cache(maxsize=4096)
def reading_of(code: CodeType) -> Reading:
    signature = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_freevars
    chains: list[tuple[str, ...]] = []
    imports: list[tuple[str, int, tuple[str, ...]]] = []
    texts: list[str] = []
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "EXTENDED_ARG")]
    # Layout adds and removes the instructions that are left out, so a jump counts by the step that it leads to.
    step_at = partial(bisect_left, [step.offset for step in steps])
    handlers = [[*map(step_at, entry[:3]), *entry[3:]] for entry in vars(dis.Bytecode(code))["exception_entries"]]
    pieces = [repr(signature), repr(handlers)]
    in_chain = False
    for place, step in enumerate(steps):
        value = step.argval
        if isinstance(value, CodeType):
            inner = reading_of(value)
            value = inner.digest
            chains += inner.chains
            imports += inner.imports
            texts += inner.texts
        elif step.opcode in dis.hasjrel:
            value = step_at(value)
        elif step.opname == "LOAD_CONST" and isinstance(value, str):
            texts.append(value)
        elif step.opname == "IMPORT_NAME":
            imports.append((value, steps[place - 2].argval, steps[place - 1].argval or ()))
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            chains.append((value,))
            in_chain = True
        elif in_chain := in_chain and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chains[-1] += (value,)
        pieces += [step.opname, repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)]
    return Reading(digest_of(*pieces), tuple(dict.fromkeys(chains)), tuple(imports), tuple(texts))
