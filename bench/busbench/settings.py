"""The keys of `--set`, a profile and a rig file. A protocol adds its own by subclassing `Settings`."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from busbench.errors import InputError, choices
from busbench.framing import Framing
from busbench.model.verdicts import Rule
from busbench.units import parse_quantity


def _integer(given: object) -> object:
    if isinstance(given, str) and given.strip().lower().startswith("0x"):
        return int(given, 16)
    return given


def _word(given: object) -> object:
    return given.strip().lower() if isinstance(given, str) else given


def _role(given: object) -> object:
    return "device" if _word(given) == "slave" else _word(given)


def _words(given: object) -> object:
    return [word.strip() for word in given.split(",") if word.strip()] if isinstance(given, str) else given


Seconds = Annotated[float, BeforeValidator(partial(parse_quantity, unit="s")), Field(ge=0)]
Volts = Annotated[float, BeforeValidator(partial(parse_quantity, unit="V"))]
Amps = Annotated[float, BeforeValidator(partial(parse_quantity, unit="A")), Field(ge=0)]
Rate = Annotated[float, BeforeValidator(partial(parse_quantity, unit="bit/s")), Field(gt=0)]
Integer = Annotated[int, BeforeValidator(_integer)]
FramingText = Annotated[str, BeforeValidator(lambda given: str(Framing.parse(str(given))))]
#: For `Annotated`: a choice in any letter case, and a list that `--set` gives with commas.
ANY_CASE = BeforeValidator(_word)
COMMA_LIST = BeforeValidator(_words)


class Table(BaseModel):
    """A table of a user's file: frozen, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, defer_build=True)


class Settings(Table):
    """Settings common to all protocols. `None` means: detect it, or do without."""

    channel: str | None = None
    rate: Rate | None = None
    framing: FramingText | None = None
    invert: bool | None = None
    supply: Annotated[Volts, Field(gt=0)] | None = None
    time_uncertainty: Seconds | None = None
    dut: Annotated[Literal["master", "device"], BeforeValidator(_role)] | None = None
    decision_rule: Annotated[Rule, ANY_CASE] = Rule.GUARDED
    #: Steps that change the DUT for good or move its outputs run only when they are named here.
    allow: Annotated[tuple[str, ...], COMMA_LIST] = ()
    #: The name under which a serial log shows the master's octets, such as `TX` or `>`.
    master_source: str | None = None
    #: The code page of a text capture, where it cannot be told from the file.
    encoding: str | None = None
    #: For files that do not state it, such as raw samples.
    sample_interval: Annotated[Seconds, Field(gt=0)] | None = None


T = TypeVar("T", bound=BaseModel)


def validate(model: type[T], values: Mapping[str, Any], where: str) -> T:
    """Build a table from a user's values, or name the first wrong key and how to mend it."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            mend = choices(key, model.model_fields) if len(problem["loc"]) == 1 else "Remove it."
            raise InputError(f"{where}: unknown key '{key}'. {mend}") from None
        if problem["type"] == "missing":
            raise InputError(f"{where}: the key '{key}' is missing. Add it.") from None
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] != "value_error":
            message = f"{message[0].lower()}{message[1:]}, not {problem['input']!r:.60}"
        raise InputError(f"{where}: {key + ': ' if key else ''}{message}.") from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Turn the `KEY=VALUE` words of `--set` into a table."""
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: expected KEY=VALUE, such as supply=24V.")
        values[key.strip()] = value.strip()
    return values
