"""The public interface as a list of promises.

`python -m tests.interface` adds new ones to `reference/interface.txt`, and never removes any.
"""

import dataclasses
import inspect
from pathlib import Path

import mi_copula as mic
from mi_copula._cli.parser import build_parser

RECORD = Path(__file__).parent / "reference" / "interface.txt"
# Users get these from functions, and never make one themselves.
NOT_CONSTRUCTED = {"Model", "Pooled", "Summary", "DataError", "ImputationWarning"}


def public_objects():
    """Every public function and class by its dotted name, and the results that have no name."""
    found = {}
    for name in [*mic.__all__, "CopulaImputer"]:
        value = getattr(mic, name)
        members = value.__all__ if inspect.ismodule(value) else ()
        found |= {f"{name}.{k}": getattr(value, k) for k in members} or {name: value}
    for function in mic.Model.summary, mic.impute_sequentially:
        result = function.__annotations__["return"]
        found[result.__name__] = result
    return found


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty and p.kind.name[:3] != "VAR"]
    yield f"{name} requires only ({', '.join(required)})"
    for place, each in enumerate(parameters):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {each.name} at {place}"
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name} takes {each.name}{default}"


def _members(name, kind):
    if kind.__name__ not in NOT_CONSTRUCTED:
        yield from _parameters(name, kind)
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*vars(kind), *fields, *inspect.get_annotations(kind)}:
        if not member.startswith(("_", "set_")):
            yield f"{name}.{member}"
            if inspect.isfunction(value := getattr(kind, member, None)):
                yield from _parameters(f"{name}.{member}", value)


def _flags():
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        needed = [a.metavar or a.dest for a in parser._actions if a.required]
        yield f"mi-copula {command} requires only ({', '.join(needed)})"
        for action in parser._actions:
            value = "" if action.nargs == 0 else " VALUE"
            for flag in action.option_strings:
                yield f"mi-copula {command} {flag}{value}"
                yield from (f"mi-copula {command} {flag} {k}" for k in action.choices or ())


def promises():
    found = set(_flags())
    for name, value in public_objects().items():
        found |= {name, *(_members if inspect.isclass(value) else _parameters)(name, value)}
    return found


def recorded():
    return set(RECORD.read_text("utf-8").splitlines()) if RECORD.exists() else set()


def broken(old, new):
    """What `old` promised and `new` does not. A parameter may gain a default."""

    def names(line):
        return set(line.partition(" requires only (")[2][:-1].split(", ")) - {""}

    def is_kept(line):
        start, found, _ = line.partition(" requires only (")
        if found:
            return any(k.startswith(start + found) and names(k) <= names(line) for k in new)
        return any(k.startswith(f"{line}=") for k in new)

    return sorted(line for line in old - new if not is_kept(line))


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | promises())) + "\n", "utf-8")
