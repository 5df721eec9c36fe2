"""What the job and its tables share."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from cloudburn.errors import InputError, choose
from cloudburn.job.values import CUBE, is_cube
from cloudburn.keys import KEYS
from cloudburn.limits import check_depth
from cloudburn.redaction import redact


class Settings(BaseModel):
    """A frozen model whose errors are `InputError`s that suggest the right key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **settings: Any) -> None:
        for key, value in settings.items():
            check_depth(key, value)
        fields = type(self).model_fields
        named = {choose("key", key, fields): v for key, v in self._unfold(settings).items()}
        try:
            super().__init__(**{key: value for key, value in named.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
                raise cause from None
            key = str(first["loc"][0])
            if first["type"] == "missing":
                raise InputError(f"The setting {key!r} is missing.") from None
            raise InputError(f"{key} = {first['input']!r:.200}: {first['msg']}.") from None

    def __repr__(self) -> str:
        given = (
            f"{name}={self._shown(name)}"
            for name in type(self).model_fields
            if name in self.model_fields_set
        )
        return redact(f"{type(self).__name__}({', '.join(given)})")

    __str__ = __repr__

    def _shown(self, name: str) -> str:
        value = getattr(self, name)
        return f"<{CUBE}>" if is_cube(value) else repr(value)

    @classmethod
    def _unfold(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return settings


Documented = TypeVar("Documented", bound=Settings)


def documented(scope: str) -> Callable[[type[Documented]], type[Documented]]:
    """Give each field its description, and list them all under Parameters in the docstring."""

    def document(model: type[Documented]) -> type[Documented]:
        lines = ["Parameters", "----------"]
        for name, key in KEYS[scope].items():
            model.model_fields[name].description = key.description
            lines += [name, textwrap.indent(textwrap.fill(key.description, 88), "    ")]
        summary, _, rest = inspect.cleandoc(model.__doc__ or "").partition("\n\n")
        model.__doc__ = "\n\n".join(filter(None, (summary, "\n".join(lines), rest)))
        model.model_rebuild(force=True)
        return model

    return document
