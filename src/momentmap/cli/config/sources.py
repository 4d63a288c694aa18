"""From the names in a config to the objects that they stand for."""

import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import chdir
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Unpack, get_args, get_origin

from momentmap.cli.config.schema import ModelConfig
from momentmap.core.constraints import checked_texts
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate, suggestion
from momentmap.core.parameters import ParameterSpace
from momentmap.direct import Conditions, DirectModel, Likelihood
from momentmap.direct.auxiliary import auxiliary
from momentmap.moments import Recipe
from momentmap.solving.command import Command

TABLE, COMMAND = "table", "command"
_OF_MODEL = ("outcomes", "recipe", "observations", "plausible", "seed")
_OF_DIRECT_MODEL = ("rows", "per", "start", "truth")
_DIRECT: dict[str, Callable[..., DirectModel]] = {"likelihood": Likelihood, "conditions": Conditions}
_OF_RUNNING = ("timeout", "files", "spot_check", "spot_tolerance")
_OF_THE_SPACE = ("bounds", "constraints")
# Where a module went as it was imported from a folder, and so expects its solves to run.
_FOLDERS: dict[tuple[Path, str], Path] = {}


def named(source: str) -> Any:
    """The object at `FILE.py:NAME` or `package.module:NAME`."""
    place, _, name = source.rpartition(":")
    if not place:
        raise MomentmapError(f"The source '{source}' names no object. Write FILE.py:NAME or MODULE:NAME.")
    file = Path(place).expanduser().resolve() if place.endswith(".py") else None
    if file is not None and not file.is_file():
        raise MomentmapError(f"There is no file {file}. Check the source '{source}'.")
    # On the path, so that worker processes can import it too.
    if not place.startswith("momentmap.") and (folder := str(file.parent if file else Path.cwd())) not in sys.path:
        sys.path.insert(0, folder)
    try:
        with chdir(home := Path.cwd()):
            module = import_module(file.stem if file else place)
            if Path.cwd() != home:
                _FOLDERS[home, place] = Path.cwd()
    except (Exception, SystemExit) as error:
        raise MomentmapError(f"Importing {place} raised {type(error).__name__}: {error}. Fix it.") from error
    if file is not None and Path(getattr(module, "__file__", "")).resolve() != file:
        raise MomentmapError(f"Python already has a module named {file.stem}. Rename {file}.")
    if not hasattr(module, name):
        raise MomentmapError(f"{place} has no '{name}'{suggestion(name, vars(module))}. Check the source '{source}'.")
    return getattr(module, name)


def called(function: Callable[..., Any], section: str, *arguments: Any, **keys: Any) -> Any:
    """`function` with the keys of a config section, which are checked against its signature."""
    from pydantic import TypeAdapter, ValidationError

    parameters = inspect.signature(function).parameters
    require_keys(function, section, keys)
    for key in keys.keys() & parameters.keys():
        if (kind := parameters[key].annotation) in (int, float, bool, str, int | None, float | None):
            try:
                keys[key] = TypeAdapter(kind).validate_python(keys[key])
            except ValidationError as error:
                wanted = error.errors()[0]["msg"].removeprefix("Input ").split(",")[0]
                raise MomentmapError(f"Bad value for {section}.{key}: {keys[key]!r}. It {wanted}.") from None
    try:
        inspect.signature(function).bind(*arguments, **keys)
    except TypeError as error:
        raise MomentmapError(f"The keys of {section} do not fit {function.__name__}: {error}. Fix them.") from None
    return function(*arguments, **keys)


def require_keys(function: Callable[..., Any], section: str, keys: Iterable[str]) -> None:
    """Refuse a key that `function` does not take, as far as its signature tells."""
    taken: list[str] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            taken.append(name)
        elif get_origin(parameter.annotation) is Unpack:
            taken += get_args(parameter.annotation)[0].__annotations__
        else:
            return
    locate(keys, taken, "key", section)


def keys_taken(function: Callable[..., Any], config: ModelConfig) -> dict[str, Any]:
    """Those of the model's own keys that another function of the same model takes too."""
    parameters = inspect.signature(function).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {key: value for key, value in (config.model_extra or {}).items() if takes_all or key in parameters}


def model_from(config: ModelConfig, changes: Mapping[str, Any] | None = None, cache: Path | None = None) -> Model:
    return of_simulated_moments(declared_model(config, changes, cache))


def of_simulated_moments(model: Model | DirectModel) -> Model:
    if isinstance(model, DirectModel):
        raise MomentmapError(
            f"This is for simulated moments, and the model is estimated by {model.method}. Leave it out."
        )
    return model


def declared_model(
    config: ModelConfig, changes: Mapping[str, Any] | None = None, cache: Path | None = None
) -> Model | DirectModel:
    """`source` is a model, a function that gives one, or, if there are `parameters`, a model's own function."""
    config = ModelConfig(**config.model_dump() | dict(changes or {}))
    blank = _OF_MODEL if config.estimated_by is None else _OF_DIRECT_MODEL
    keys = {key: value for key, value in (config.model_extra or {}).items() if value is not None or key not in blank}
    if config.source == TABLE:
        raise MomentmapError(
            "This needs true solves, and model=table has only draws. Use estimator=surrogate and leave refining off, "
            "or run your program through model=command."
        )
    if config.source is None:
        raise MomentmapError("The model has no source. Set model.source=FILE.py:NAME, or to `command` for a program.")
    source = Command if config.source == COMMAND else named(config.source)
    # A function that takes a key of the same name keeps it.
    taken: Mapping[str, inspect.Parameter] = inspect.signature(source).parameters if callable(source) else {}
    running = {key: keys.pop(key) for key in _OF_RUNNING if key in keys and key not in taken}
    space = {key: keys.pop(key) for key in _OF_THE_SPACE if key in keys and key not in taken}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
    if config.parameters is None and "seed" in keys and not ("seed" in taken or takes_any):
        running["seed"] = keys.pop("seed")
    model = _confined(_program(config, keys) if source is Command else _from_source(source, config, keys), **space)
    if not isinstance(model, Model):
        if running:
            raise MomentmapError(f"model.{min(running)} is for a model that is solved for its moments. Leave it out.")
        return model
    if (folder := _FOLDERS.get((Path.cwd(), config.source.rpartition(":")[0]))) is not None:
        running["function"] = partial(_in_folder, folder, model.function)
    return replace(model, cache=model.cache or cache, **{key: it for key, it in running.items() if it is not None})


def _confined(model: Model | DirectModel, bounds: Any = None, constraints: Any = None) -> Model | DirectModel:
    """With other bounds for some parameters, and further constraints."""
    if not (bounds or constraints):
        return model
    if not isinstance(bounds := bounds or {}, Mapping):
        raise MomentmapError(f'model.bounds is {bounds!r}. Give "model.bounds={{NAME:[LOWER,UPPER]}}".')
    names = [model.space.names[place] for place in locate(bounds, model.space.names, "parameter", "model.bounds")]
    limits = {**model.parameters, **dict(zip(names, bounds.values(), strict=True))}
    space = ParameterSpace.from_bounds(limits, (*model.constraints, *checked_texts(constraints)))
    changes: dict[str, Any] = {"parameters": space.bounds, "constraints": space.constraints}
    return replace(model, **changes) if isinstance(model, Model) else model.changed(**changes)


def _program(config: ModelConfig, keys: dict[str, Any]) -> Model:
    if not keys.get("command"):
        raise MomentmapError('There is no program to run. Set "model.command=PROGRAM {parameters} {moments}".')
    if not isinstance(config.parameters, dict):
        raise MomentmapError('The program\'s parameters have no bounds. Set "model.parameters={NAME:[LOWER,UPPER]}".')
    own = {key: keys.pop(key) for key in _OF_MODEL if key in keys and key != "recipe"}
    given = {key: value for key, value in keys.items() if value is not None}
    return Model(called(Command, "model", **given), config.parameters, **own)


def _from_source(source: Any, config: ModelConfig, keys: dict[str, Any]) -> Model | DirectModel:
    if isinstance(source, Model | DirectModel):
        if keys or config.parameters:
            raise MomentmapError(f"{config.source} is a finished Model, which takes no keys. Change it in its file.")
        return source
    if not callable(source):
        raise MomentmapError(f"{config.source} is a {type(source).__name__}. Name a Model or a function.")
    if config.parameters is None:
        if list(inspect.signature(source).parameters)[1:2] in (["seed"], ["panel"]):
            raise MomentmapError("The model's function has no bounds. Set model.parameters={NAME:[LOWER,UPPER]}.")
        if not isinstance(model := called(source, "model", **keys), Model | DirectModel):
            raise MomentmapError(f"{config.source} returned a {type(model).__name__}. Let it return a Model.")
        return model
    if config.estimated_by is not None:
        own = {key: keys.pop(key) for key in _OF_DIRECT_MODEL if key in keys}
        return _DIRECT[config.estimated_by](partial(source, **keys) if keys else source, config.parameters, **own)
    own = {key: value for key in _OF_MODEL if (value := keys.pop(key, None)) is not None}
    if "recipe" in own:
        own["recipe"] = recipe_from(own["recipe"])
    return Model(partial(source, **keys) if keys else source, config.parameters, **own)  # type: ignore[arg-type]


def _in_folder(folder: Path, function: Callable[..., Any], theta: dict[str, float], seed: int) -> Any:
    with chdir(folder):
        return function(theta, seed)


def recipe_from(config: Mapping[str, Any]) -> Recipe:
    """The plain values of `Recipe.from_config`; or a `source`, such as an auxiliary model, and `moments` to add."""
    keys = dict(config)
    if (source := keys.pop("source", None)) is None:
        return Recipe.from_config(keys)
    recipe, added = named(source), keys.pop("moments", {})
    if isinstance(recipe, DirectModel):
        recipe = Recipe(called(auxiliary, "recipe", recipe, **keys))
    return (recipe if isinstance(recipe, Recipe) else called(recipe, "recipe", **keys)).including(added)
