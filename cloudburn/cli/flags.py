"""A command's flags, made from the descriptions in keys.toml, and their text as settings."""

import inspect
import re
import tomllib
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from cloudburn.errors import InputError
from cloudburn.keys import KEYS, Key

if TYPE_CHECKING:
    from cloudburn.job import Job

_TYPES = {"text": str, "int": int, "float": float, "repeated": list[str]}
_HEADINGS = [
    "Arguments",
    *dict.fromkeys(key.heading for key in KEYS["job"].values() if key.heading != "Running"),
    *dict.fromkeys(key.heading for scope in ("method", "assess") for key in KEYS[scope].values()),
    "Running",
]
Command = Callable[..., None]


def keys(scope: str, *names: str, heading: str | None = None) -> dict[str, Key]:
    """Some keys of a scope, perhaps under another `heading`."""
    chosen = {name: KEYS[scope][name] for name in names}
    return {name: key._replace(heading=heading or key.heading) for name, key in chosen.items()}


def _in_help(quoted: re.Match[str]) -> str:
    """A description's `key` is that key's flag."""
    return f"--{quoted[1].replace('_', '-')}" if quoted[1] in KEYS["job"] else quoted[1]


def _parameter(name: str, key: Key) -> inspect.Parameter:
    option = typer.Option(
        "--" + (key.flag or name).replace("_", "-"),
        help=re.sub("`(.*?)`", _in_help, key.description),
        metavar=key.value,
        show_default=False,
        rich_help_panel=key.heading,
    )
    kind: Any = _TYPES[key.type] | None if key.value else bool
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None if key.value else False,
        annotation=Annotated[kind, option],
    )


def with_flags(*groups: dict[str, Key]) -> Callable[[Command], Command]:
    """Give a command these flags. It receives those that were given, as `**flags`."""
    options = [_parameter(name, key) for group in groups for name, key in group.items()]

    def decorate(command: Command) -> Command:
        def call(**values: Any) -> None:
            command(**{k: v for k, v in values.items() if v is not None and v is not False})

        *arguments, _ = inspect.signature(command).parameters.values()
        parameters = [*arguments, *options]
        call.__name__ = command.__name__
        call.__doc__ = command.__doc__
        call.__annotations__ = {each.name: each.annotation for each in parameters}
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return call

    return decorate


def _heading(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    return getattr(parameter, "rich_help_panel", None) or "Running"


class GroupedHelp(TyperCommand):
    """Typer groups flags only in its Rich help, which is slower and wraps them in boxes."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters: Iterable[Any] = self.get_params(ctx)
        for heading in _HEADINGS:
            rows = [each.get_help_record(ctx) for each in parameters if _heading(each) == heading]
            if any(rows):
                with formatter.section(heading):
                    formatter.write_dl(list(filter(None, rows)))


def parse_table(pairs: list[str] | None) -> dict[str, Any] | None:
    """KEY=VALUE flags as a table. A value is read as TOML, or else as text."""
    from cloudburn.job.files import parse_toml

    found = {}
    for pair in pairs or ():
        key, mark, value = pair.partition("=")
        if not mark:
            raise InputError(f"Write the option {pair!r} as KEY=VALUE.")
        try:
            found[key.strip()] = parse_toml(f"value = {value}", key)["value"]
        except tomllib.TOMLDecodeError:
            found[key.strip()] = value.strip()
    return found or None


def parse_numbers(text: str, kind: type, name: str) -> tuple[Any, ...]:
    try:
        return tuple(kind(v) for v in text.replace(",", " ").split())
    except ValueError:
        raise InputError(
            f"{name} must be numbers with commas between them, not {text!r}."
        ) from None


def parse_seconds(text: str) -> float:
    units = {"s": 1, "m": 60, "h": 3600, "d": 86400}
    plain = text.strip().lower()
    try:
        value = float(plain[:-1]) * units[plain[-1]] if plain[-1:] in units else float(plain)
    except ValueError:
        value = 0
    if not 0 < value < 1e9:
        raise InputError(f"--every takes a time such as 90s, 30m, 6h or 1d, not {text!r}.")
    return value


def job_from(path: str | None, flags: dict[str, Any]) -> "Job":
    """The job of a file, if there is one, and of the flags that override it."""
    from cloudburn.job import Job

    settings = flags | {
        key: parse_table(flags.get(key)) for key in ("filter_options", "method_options")
    }
    return Job.from_file(path, **settings) if path else Job(**settings)
