"""Validates data against a pydantic model, and explains each error in plain words.

The valid values are kept, so that checks between values can still run and report their own mistakes.
"""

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

SKIP_INVALID = "skip invalid values"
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
    """The base of the config models: it is frozen, and refuses unknown keys and keys without a value."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, model_title_generator=lambda model: model.__name__.removesuffix("Model")
    )

    stand_ins: ClassVar[tuple[tuple[str, object], ...]] = ()
    """Placeholders for required keys that are missing or wrong. They are used only if the file has errors."""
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
    def _skip_invalid(
        cls, data: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        """In the second pass of `validate_model`, leave out the invalid keys and validate the rest."""
        try:
            return validate(data)
        except ValidationError as error:
            if info.context != SKIP_INVALID:
                raise
            wrong = {key for details in error.errors() for key in details["loc"][:1]}
        kept = {key: data[key] for key in data if key not in wrong} if isinstance(data, dict) else {}
        return validate(dict(cls.stand_ins) | kept)


AnyModel = TypeVar("AnyModel", bound=Model)


def validate_model(model: type[AnyModel], data: object, problems: Problems) -> AnyModel:
    """Validate `data`, and report each invalid value to `problems`.

    The result has a default or a value from `stand_ins` in place of each invalid value.
    """
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # Report unknown keys first, so that a misspelt key is not also reported as a missing one.
    for error in sorted(errors, key=lambda error: error["type"] != "extra_forbidden"):
        if error["type"] == "extra_forbidden":
            _report_unknown_key(model, data, error, problems)
        elif error["loc"][2:3] == ("headers",) and error["loc"][3:] and error["input"] is None:
            _report_stray_key(error["loc"], problems)
        else:
            problems.add(error["loc"], _explain(model, error))
    return model.model_validate(data, context=SKIP_INVALID)


def _explain(root: type[Model], error: ErrorDetails) -> str:
    keys, context = error["loc"], error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            description = _model_at(root, keys[:-1]).fields_by_key()[str(keys[-1])].description or ""
            return f"missing; add it ({description[:1].lower()}{description[1:].removesuffix('.')})"
        case "list_type":
            return "expected a list; write [one, two], or start each item on its own line with `- `"
        case "too_short":
            return "the list is empty; fill it, or remove the key"
        case "too_long":
            return f"the list is too long; keep at most {context['max_length']} items"
        case "dict_type" | "model_type":
            dash = "without a `- ` before them" if isinstance(error["input"], list) else "one a line"
            return f"expected keys and values; indent `key: value` pairs below it, {dash}"
    return error["msg"]


def _report_unknown_key(root: type[Model], data: Any, error: ErrorDetails, problems: Problems) -> None:
    parent, key = error["loc"][:-1], str(error["loc"][-1])
    section = _model_at(root, parent)
    known = section.fields_by_key()
    meant = _OTHER_TOOLS_KEYS[key] if _OTHER_TOOLS_KEYS.get(key) in known else closest(key, known)
    owners = [model for model in _models_under(root) if key in model.fields_by_key()]
    if cure := section.unsupported_keys.get(key):
        problems.add((*parent, key), f"rarewatch does not support this key; {cure}")
    elif meant:
        problems.add((*parent, key), f"unknown key; did you mean {meant}?")
        for step in parent:
            data = data[step]
        if meant not in data:
            problems.set_aside((*parent, meant))
    elif key == "severity" and "labels" in _all_keys(root):
        problems.add((*parent, key), "unknown key here; it belongs under the alert's `labels`")
    elif owners:
        places = " or ".join(map(_place_of, owners))
        problems.add((*parent, key), f"unknown key here; it belongs {places}, so check the indentation")
    elif error["input"] is None:
        _report_stray_key(error["loc"], problems)
    else:
        problems.add((*parent, key), f"unknown key; {one_of(key, known)}")


def _place_of(model: type[Model]) -> str:
    name = model.__name__.removesuffix("Model")
    return model.place or _PLACES.get(name, f"in a {name.lower()}")


def _report_stray_key(keys: Keys, problems: Problems) -> None:
    """Report a key without a value, but do not show it: in `{password: ab,cd}`, `cd` is part of a secret."""
    text = "a stray key without a value; put a space after its colon, or quote a value that has commas"
    problems.note(keys[:-1], text, problems.line_of(*keys))


def _model_in(annotation: Any) -> type[Model] | None:
    if inner := get_args(annotation):
        return next(filter(None, map(_model_in, inner)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Model) else None


def _models_under(model: type[Model]) -> list[type[Model]]:
    children = filter(None, (_model_in(field.annotation) for field in model.model_fields.values()))
    return [model, *(found for child in children for found in _models_under(child))]


def _all_keys(root: type[Model]) -> set[str]:
    return {key for model in _models_under(root) for key in model.fields_by_key()}


def _model_at(model: type[Model], keys: Keys) -> type[Model]:
    while keys:
        annotation = model.fields_by_key()[str(keys[0])].annotation
        is_item = get_origin(annotation) is dict or any(isinstance(key, int) for key in keys[1:2])
        model, keys = _model_in(annotation) or model, keys[2 if is_item else 1 :]
    return model
