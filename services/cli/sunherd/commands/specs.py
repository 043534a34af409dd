"""A spec's fields as a command's options, so that their names, defaults and help are written once."""

import inspect
from collections.abc import Callable
from functools import wraps
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import typer
from pydantic import ValidationError

from sunherd_core.errors import InputError, describe_faults
from sunherd_core.spec import Spec


def with_options(**panels: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Each named parameter is a spec. Its fields become options, under the given heading in the help."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        specs: dict[str, type[Spec]] = {name: signature.parameters[name].annotation for name in panels}

        @wraps(command)
        def run(**given: Any) -> None:
            parsed = {name: _parse(spec, {f: given.pop(f) for f in spec.model_fields}) for name, spec in specs.items()}
            command(**given, **parsed)

        own = [each.replace(kind=each.KEYWORD_ONLY) for name, each in signature.parameters.items() if name not in specs]
        added = [_option(spec, field, panels[name]) for name, spec in specs.items() for field in spec.model_fields]
        run.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in own + added}
        return run

    return decorate


def _option(spec: type[Spec], name: str, panel: str) -> inspect.Parameter:
    field = spec.model_fields[name]
    kind, default, shown = _plain(field.annotation), field.default, True
    if get_origin(kind) is tuple:
        kind, default, shown = list[str], None, False
    option = typer.Option(help=field.description, rich_help_panel=panel, show_default=shown, case_sensitive=False)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _plain(kind: Any) -> Any:
    if get_origin(kind) in (Union, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    return get_args(kind)[0] if get_origin(kind) is Annotated else kind


def _parse(spec: type[Spec], given: dict[str, Any]) -> Spec:
    try:
        return spec.model_validate({name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        faults = (
            {**each, "loc": [f"--{name}".replace("_", "-") for name in each["loc"][:1]]} for each in error.errors()
        )
        raise InputError(describe_faults(faults)) from None
