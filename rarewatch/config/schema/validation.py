"""Holds data to a shape, words each misfit, and keeps the rest so that cross-checks can still run."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from rarewatch.config.problems import Keys, Problems, closest, one_of
from rarewatch.config.schema.types import NO_VALUE

_SALVAGE = "salvage"
_PLACES = {"Config": "at the top level", "Alert": "in an alert", "BasicAuth": "in basic_auth"}
_OTHER_TOOLS_KEYS = {
    "interval": "every",
    "sql": "query",
    "type": "kind",
    "dsn": "url",
    "database": "source",
    "databases": "sources",
    "receivers": "notify",
    "rules": "alerts",
    "slack": "apprise",
    "email": "apprise",
    "pagerduty": "apprise",
}


class Model(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, model_title_generator=lambda model: model.__name__.removesuffix("Model")
    )

    stand_ins: ClassVar[tuple[tuple[str, object], ...]] = ()
    """Values for required keys that are missing or wrong. They never reach the settings of a good file."""
    unsupported_keys: ClassVar[Mapping[str, str]] = {}
    """Keys that another tool accepts here and rarewatch does not, each with what to do instead."""
    place: ClassVar[str] = ""
    """Where these keys belong, for the hint about a misplaced key. By default, the class name decides."""

    @classmethod
    def fields_by_key(cls) -> dict[str, FieldInfo]:
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_null(cls, value: object) -> object:
        if value is None:
            raise ValueError(NO_VALUE)
        return value

    @model_validator(mode="wrap")
    @classmethod
    def _salvage(cls, data: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        try:
            return validate(data)
        except ValidationError as error:
            if info.context != _SALVAGE:
                raise
            wrong = {key for details in error.errors() for key in details["loc"][:1]}
        kept = {key: data[key] for key in data if key not in wrong} if isinstance(data, dict) else {}
        return validate(dict(cls.stand_ins) | kept)


AnyModel = TypeVar("AnyModel", bound=Model)


def validate_model(shape: type[AnyModel], data: object, problems: Problems) -> AnyModel:
    """Values that do not fit go to `problems`, and the result has defaults or stand-ins in their place."""
    try:
        return shape.model_validate(data)
    except ValidationError as error:
        misfits = error.errors(include_url=False)
    # Unknown keys go first: a misspelt key explains the missing one.
    for misfit in sorted(misfits, key=lambda misfit: misfit["type"] != "extra_forbidden"):
        if misfit["type"] == "extra_forbidden":
            _report_unknown_key(shape, data, misfit, problems)
        elif misfit["loc"][2:3] == ("headers",) and misfit["loc"][3:] and misfit["input"] is None:
            _report_stray_key(misfit["loc"], problems)
        else:
            problems.add(misfit["loc"], _explain(shape, misfit))
    return shape.model_validate(data, context=_SALVAGE)


def _explain(root: type[Model], misfit: ErrorDetails) -> str:
    keys, context = misfit["loc"], misfit.get("ctx", {})
    match misfit["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            description = _shape_at(root, keys[:-1]).fields_by_key()[str(keys[-1])].description or ""
            return f"missing; add it ({description[:1].lower()}{description[1:].removesuffix('.')})"
        case "list_type":
            return "expected a list; write [one, two], or start each item on its own line with `- `"
        case "too_short":
            return "the list is empty; fill it, or remove the key"
        case "too_long":
            return f"the list is too long; keep at most {context['max_length']} items"
        case "dict_type" | "model_type":
            dash = "without a `- ` before them" if isinstance(misfit["input"], list) else "one a line"
            return f"expected keys and values; indent `key: value` pairs below it, {dash}"
    return misfit["msg"]


def _report_unknown_key(root: type[Model], data: Any, misfit: ErrorDetails, problems: Problems) -> None:
    parent, key = misfit["loc"][:-1], str(misfit["loc"][-1])
    model = _shape_at(root, parent)
    known = model.fields_by_key()
    meant = _OTHER_TOOLS_KEYS[key] if _OTHER_TOOLS_KEYS.get(key) in known else closest(key, known)
    homes = [shape for shape in _shapes_under(root) if key in shape.fields_by_key()]
    if cure := model.unsupported_keys.get(key):
        problems.add((*parent, key), f"rarewatch does not support this key; {cure}")
    elif meant:
        problems.add((*parent, key), f"unknown key; did you mean {meant}?")
        for step in parent:
            data = data[step]
        if meant not in data:
            problems.set_aside((*parent, meant))
    elif key == "severity" and "labels" in _all_keys(root):
        problems.add((*parent, key), "unknown key here; it belongs under the alert's `labels`")
    elif homes:
        places = " or ".join(map(_place_of, homes))
        problems.add((*parent, key), f"unknown key here; it belongs {places}, so check the indentation")
    elif misfit["input"] is None:
        _report_stray_key(misfit["loc"], problems)
    else:
        problems.add((*parent, key), f"unknown key; {one_of(key, known)}")


def _place_of(model: type[Model]) -> str:
    name = model.__name__.removesuffix("Model")
    return model.place or _PLACES.get(name, f"in a {name.lower()}")


def _report_stray_key(keys: Keys, problems: Problems) -> None:
    """In `{password: ab,cd}` the end of the password is a key without a value, so such a key is not shown."""
    text = "a stray key without a value; put a space after its colon, or quote a value that has commas"
    problems.note(keys[:-1], text, problems.line_of(*keys))


def _shape_in(annotation: Any) -> type[Model] | None:
    if inner := get_args(annotation):
        return next(filter(None, map(_shape_in, inner)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Model) else None


def _shapes_under(shape: type[Model]) -> list[type[Model]]:
    children = filter(None, (_shape_in(field.annotation) for field in shape.model_fields.values()))
    return [shape, *(found for child in children for found in _shapes_under(child))]


def _all_keys(root: type[Model]) -> set[str]:
    return {key for model in _shapes_under(root) for key in model.fields_by_key()}


def _shape_at(shape: type[Model], keys: Keys) -> type[Model]:
    while keys:
        annotation = shape.fields_by_key()[str(keys[0])].annotation
        is_item = get_origin(annotation) is dict or any(isinstance(key, int) for key in keys[1:2])
        shape, keys = _shape_in(annotation) or shape, keys[2 if is_item else 1 :]
    return shape
