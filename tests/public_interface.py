"""List the public names, arguments, defaults and flags of the spregimes on the path.

To record a release: python tests/public_interface.py > tests/releases/COMMIT.json
"""

import inspect
import json

import spregimes
from spregimes._cli.arguments import build_parser


def _arguments(function):
    """Give each argument's position, if it has one, and its default."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        position = place if each.kind == each.POSITIONAL_OR_KEYWORD else None
        default = "required" if each.default is each.empty else repr(each.default)
        found[each.name] = [
            position,
            default.split(".")[-1] if "<" in default else default,
        ]
    return found


def _members(name, thing):
    if inspect.ismodule(thing):
        own = [
            n
            for n, v in vars(thing).items()
            if "spregimes" in str(getattr(v, "__module__", ""))
        ]
        for member in getattr(thing, "__all__", own):
            if not member.startswith("_"):
                yield from _members(f"{name}.{member}", getattr(thing, member))
        return
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    yield name, _arguments(thing) if callable(thing) and not is_error else {}
    if inspect.isclass(thing) and not is_error:
        for member, value in inspect.getmembers(thing):
            if not member.startswith("_") and (
                callable(value) or isinstance(value, property)
            ):
                yield from _members(f"{name}.{member}", value)


def _flags():
    commands = next(
        a.choices for a in build_parser()._actions if isinstance(a.choices, dict)
    )
    for command, parser in commands.items():
        for action in parser._actions:
            for flag in action.option_strings:
                choices = {str(choice): [None, ""] for choice in action.choices or ()}
                yield f"spregimes {command} {flag}", choices


def describe():
    return dict([*_members("spregimes", spregimes), *_flags()])


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(v)}" for name, v in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
