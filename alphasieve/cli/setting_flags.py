"""Every setting as a flag: `--min-price 5` is read as `--set min_price=5`.

Declaring them all would make `--help` long, and slow too, since the settings would have to be imported.
"""

import json
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from itertools import pairwise
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from typer.core import TyperCommand

from alphasieve.errors import SettingsError

_YES_OR_NO = ("true", "false", "yes", "no", "on", "off", "1", "0")


class Command(TyperCommand):
    """If it has `--set`, it also takes each of its settings as a flag."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes_value = {
            flag: not getattr(parameter, "is_flag", False)
            for parameter in self.get_params(ctx)
            for flag in (*parameter.opts, *parameter.secondary_opts)
            if flag.startswith("--")
        }
        if "--set" in takes_value and "--help" not in args and "-h" not in args:
            args = _with_assignments(args, takes_value, self.name)
        return super().parse_args(ctx, args)


def _with_assignments(args: list[str], takes_value: Mapping[str, bool], command: str | None) -> list[str]:
    """`takes_value` has the command's declared flags, which stay as they are."""
    kept: list[str] = []
    given: dict[str, list[str]] = {}
    rest = list(args)
    while rest and rest[0] != "--":
        word = rest.pop(0)
        typed, equals, attached = word.partition("=")
        flag = typed.replace("_", "-")
        if not word.startswith("--"):
            kept.append(word)
        elif flag in takes_value:
            kept.append(flag + equals + attached)
            if takes_value[flag] and not equals and rest:
                kept.append(rest.pop(0))
        else:
            key, value = _read_setting(flag, attached if equals else None, rest, takes_value, command)
            given.setdefault(key, []).append(value)

    assigned = [word.removeprefix("--set=") for word in kept if word.startswith("--set=")]
    assigned += [value for flag, value in pairwise(kept) if flag == "--set"]
    if both := given.keys() & {text.partition("=")[0].strip().replace("-", "_") for text in assigned}:
        raise SettingsError(f"{min(both)} is given both as a flag and with --set. Leave one out.")
    added = [
        f"--set={key}={_as_assigned(key, values, _types(command)[key])}" for key, values in given.items()
    ]
    return [*added, *kept, *rest]


def _read_setting(
    flag: str, attached: str | None, rest: list[str], declared: Collection[str], command: str | None
) -> tuple[str, str]:
    """The setting that a flag names, and its value, which is taken off `rest` unless it is `attached`."""
    types, key = _types(command), flag[2:].replace("-", "_")
    if key not in types:
        negated = key.removeprefix("no_")
        if attached is None and bool in _alternatives(types.get(negated)):
            return negated, "false"
        raise SettingsError(_unknown_flag(flag, declared, command))
    if attached is not None:
        return key, attached
    if bool in _alternatives(types[key]):
        return key, rest.pop(0) if rest and rest[0].lower() in _YES_OR_NO else "true"
    if not rest or rest[0].startswith("--"):
        raise SettingsError(f"{flag} needs a value. `alphasieve settings` says what it can be.")
    return key, rest.pop(0)


def _as_assigned(key: str, values: list[str], annotation: Any) -> str:
    """What follows `KEY=`. The values of a list add up."""
    alternatives = _alternatives(annotation)
    if len(values := list(dict.fromkeys(values))) > 1:
        if not any(get_origin(kind) in (tuple, dict) for kind in alternatives):
            raise SettingsError(f"{key} is given as both {values[0]!r} and {values[1]!r}. Leave one out.")
        if any(value.startswith(("[", "{")) for value in values):
            raise SettingsError(f"{key} is given twice, once in brackets. Put all its values in one flag.")
    text = ",".join(values)
    # Quoted, so that a title such as "[draft]" is not taken for a list.
    return json.dumps(text, ensure_ascii=False) if alternatives <= {str, NoneType} else text


def _alternatives(annotation: Any) -> set[Any]:
    return set(get_args(annotation)) if get_origin(annotation) in (Union, UnionType) else {annotation}


def _types(command: str | None) -> dict[str, Any]:
    """The type of each setting that the command takes."""
    from alphasieve.settings import Settings

    types = {key: field.annotation for key, field in Settings.model_fields.items()}
    if command != "prepare":
        return types
    from alphasieve.sources.preparing.settings import READING

    return {key: types.get(key, str) for key in READING}


def _unknown_flag(flag: str, declared: Collection[str], command: str | None) -> str:
    types = _types(command)
    switches = [f"no_{key}" for key, annotation in types.items() if bool in _alternatives(annotation)]
    known = [name[2:] for name in declared] + [key.replace("_", "-") for key in types]
    if flag.startswith("--no-"):
        known += [key.replace("_", "-") for key in switches]
    typed = flag[2:].lower()
    near = get_close_matches(typed, known, n=1, cutoff=0.7) or [name for name in known if typed in name][:3]
    if near:
        return f"There is no flag {flag}. Did you mean {' or '.join(f'--{name}' for name in near)}?"
    return f"There is no flag {flag}. See `alphasieve {command} --help` and `alphasieve settings`."
