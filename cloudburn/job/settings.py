"""What the job and its tables share."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from cloudburn.errors import InputError, choose


class Settings(BaseModel):
    """A frozen model whose errors are `InputError`s that suggest the right key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **settings: Any) -> None:
        fields = type(self).model_fields
        named = {choose("key", key, fields): v for key, v in self._unfold(settings).items()}
        try:
            super().__init__(**{key: value for key, value in named.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
                raise cause from None
            key = first["loc"][0]
            if first["type"] == "missing":
                raise InputError(f"The setting {key!r} is missing.") from None
            raise InputError(f"{key} = {first['input']!r}: {first['msg']}.") from None

    @classmethod
    def _unfold(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return settings
