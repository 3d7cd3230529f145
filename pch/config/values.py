"""The types of what a run file or a JSON text holds."""

from typing import Any, TypeAlias

Value: TypeAlias = "bool | int | float | str | list[Value] | None"  # of a checked setting
Json: TypeAlias = Any  # parsed JSON or TOML, whose type depends on the key that it stands under
