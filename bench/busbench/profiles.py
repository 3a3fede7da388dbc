"""Settings from their sources. A later source wins: evidence, profile, rig file, `--set`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from busbench.errors import InputError
from busbench.settings import validate
from busbench.suite import D, S, Suite
from busbench.text import read_toml

#: Values, with the name of the place that they came from.
Layer = tuple[str, Mapping[str, Any]]


def read_profile(suite: Suite[Any, Any], path: Path) -> Layer:
    """A profile: TOML settings, or a device description that the protocol reads."""
    if not path.is_file():
        raise InputError(f"The profile {path} does not exist. Check the path.")
    if path.suffix.lower() != ".toml" and suite.read_profile:
        return str(path), suite.read_profile(path.resolve())
    if not (values := read_toml(path)):
        raise InputError(f"The profile {path} holds no setting. Save it again, or leave it out.")
    return str(path), anchored(suite, values, path.parent)


def anchored(suite: Suite[Any, Any], values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The values, with each file name taken from the folder of the file that gave it."""

    def is_path(key: str) -> bool:
        field = suite.settings.model_fields.get(key)
        return field is not None and Path in (field.annotation, *get_args(field.annotation))

    return {key: (folder / str(value)).resolve() if is_path(key) else value for key, value in values.items()}


def combine(suite: Suite[S, D], *layers: Layer) -> S:
    """The settings of all layers. An error names the layer that holds the wrong key."""
    values = {key: value for _, layer in layers for key, value in layer.items()}
    try:
        return validate(suite.settings, values, "settings")
    except InputError as error:
        problem = str(error).removeprefix("settings")
        for where, layer in reversed(layers):
            if any(f"'{key}'" in problem or problem.startswith((f": {key}:", f": {key}.")) for key in layer):
                raise InputError(where + problem) from None
        raise
