"""Reads a class's attributes as settings, and checks given values against them with pydantic."""

import ast
import inspect
import reprlib
import sys
import textwrap
from collections.abc import Mapping
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, create_model
from pydantic.fields import FieldInfo

from stream.control.change import LIVE
from stream.errors import ConfigError, unknown

RULES = ConfigDict(extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False, protected_namespaces=())
NEVER_SETTINGS = {"process", "quick", "batches"}
INFERRED_TYPES = {bool: bool, int: int | float, float: float, str: str, list: list, tuple: tuple, dict: dict}


def declared(cls: type) -> dict[str, FieldInfo]:
    """The settings of `cls`: its public attributes that have a type or a plain value."""
    return _model(cls, None).model_fields


def live(cls: type) -> list[str]:
    """The settings that are marked `Live`."""
    return [
        name
        for name, field in declared(cls).items()
        if any(map(_is_live, (*field.metadata, field.annotation)))
    ]


def _is_live(annotation: Any) -> bool:
    return annotation is LIVE or any(map(_is_live, get_args(annotation)))


@cache
def _model(cls: type, only: frozenset[str] | None) -> type[BaseModel]:
    types: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        for name, value in vars(base).items():
            if name != "live" and (value is None or type(value) in INFERRED_TYPES):
                types.setdefault(name, INFERRED_TYPES.get(type(value), Any))
        for name, annotation in inspect.get_annotations(base).items():
            types[name] = annotation if name.startswith("_") else _resolve(annotation, base)
    fields: dict[str, Any] = {
        name: (annotation, _default(cls, name))
        for name, annotation in types.items()
        if not (name.startswith("_") or name in NEVER_SETTINGS)
        and (only is None or name in only)
        and ClassVar not in (annotation, get_origin(annotation))
        and not isinstance(getattr(cls, name, None), property)
    }
    return create_model(cls.__name__, __config__=RULES, __module__=cls.__module__, **fields)


def _default(cls: type, name: str) -> Any:
    value = getattr(cls, name, ...)
    return ... if isinstance(value, cached_property) else value  # a setting may be called "name"


def _resolve(annotation: Any, owner: type) -> Any:
    """Evaluates one quoted annotation. `get_type_hints` would trip on those of private attributes."""
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, vars(sys.modules[owner.__module__]), dict(vars(owner)))
    except (NameError, KeyError):
        return Any


def validate_live(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """As `validate`, for new values of some of a running node's settings."""
    changeable = live(cls)
    for name in given:
        if name in declared(cls) and name not in changeable:
            others = f" (these can: {', '.join(changeable)})" if changeable else ""
            raise ConfigError(f'setting "{name}" cannot be changed while the graph runs{others}')
    return validate(cls, given, frozenset(given))


def validate(cls: type, given: Mapping[str, Any], only: frozenset[str] | None = None) -> dict[str, Any]:
    """Every setting of `cls`, converted to its type. Raises ConfigError for the first mistake."""
    fields = declared(cls)
    for name in given:
        if name not in fields:
            raise ConfigError(unknown("setting", name, fields))
    try:
        values = vars(_model(cls, only).model_validate(given))
    except ValidationError as error:
        raise ConfigError(_describe(error, cls)) from None
    for name, value in given.items():
        if isinstance(value, bool) and not isinstance(values[name], bool):
            raise ConfigError(f'setting "{name}" should be a number, not {str(value).lower()}')
    return {name: value.expanduser() if isinstance(value, Path) else value for name, value in values.items()}


def _describe(error: ValidationError, cls: type) -> str:
    first = error.errors()[0]
    name = str(first["loc"][0])
    if first["type"] in ("missing", "extra_forbidden"):
        path = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            return f'unknown setting "{path}"'
        meaning = descriptions(cls).get(path, "").rstrip(".")
        return f'add the setting "{path}"' + (f" ({meaning})" if meaning else "")
    # A union gives one complaint for each of its members.
    complaints = [e["msg"].removeprefix("Value error, ") for e in error.errors() if e["loc"][0] == name]
    wanted = " or ".join(
        dict.fromkeys(text.removeprefix("Input ").split(", unable")[0] for text in complaints)
    )
    wanted = wanted.replace(" or should be ", " or ")
    given = reprlib.repr(first["input"])
    if wanted.startswith("should"):
        return f'setting "{name}" {wanted}, not {given}'
    return f'setting "{name}" cannot be {given}: {wanted}'


def descriptions(cls: type) -> dict[str, str]:
    """What each setting means: the string under it in the class, or its pydantic description."""
    found = {name: field.description for name, field in declared(cls).items() if field.description}
    for base in reversed(cls.__mro__):
        try:
            definition = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        except (OSError, TypeError, SyntaxError):
            continue
        for pair in pairwise(getattr(definition, "body", [])):
            match pair:
                case (
                    ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                    ast.Expr(ast.Constant(str(text))),
                ):
                    found[name] = " ".join(text.split())
    return found
