"""The lab file: what a test report needs beyond the run."""

import base64
import io
import warnings
from collections.abc import Mapping
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from busbench.errors import InputError, choices
from busbench.model.figures import Stored
from busbench.model.paperwork import Authoriser, Customer, Item, Lab, ReportInfo, Waiver
from busbench.model.record import LANGUAGES, Record
from busbench.settings import Table, validate
from busbench.text import read_toml

MOST_BYTES = 1_000_000
MOST_LOGO_PIXELS = 40_000_000
#: A report is a DRAFT while one of these is empty.
REQUIRED = (
    "lab.name",
    "lab.address",
    "lab.location",
    "customer.name",
    "customer.contact",
    "item.description",
    "item.serial",
    "report.issued",
    "authoriser.name",
)
_TABLES: dict[str, type[Stored]] = {
    "lab": Lab,
    "customer": Customer,
    "item": Item,
    "report": ReportInfo,
    "authoriser": Authoriser,
}
_LOGO_SIZE = (720, 240)

S = TypeVar("S", bound=Stored)


class _LabFile(Table):
    language: str | None = None
    lab: dict[str, Any] = {}
    customer: dict[str, Any] = {}
    item: dict[str, Any] = {}
    report: dict[str, Any] = {}
    authoriser: dict[str, Any] = {}
    waivers: list[dict[str, Any]] = []


def read_lab(path: Path) -> dict[str, Any]:
    """The record's fields that a lab file sets, for `record.model_copy(update=...)`."""
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        raise InputError(
            f"{path} is over {MOST_BYTES // 1_000_000} MB, so it is no lab file. Check the path."
        )
    if not (tables := read_toml(path)):
        raise InputError(f'{path} is empty. A lab file starts like this: [lab] name = "..."')
    given = validate(_LabFile, tables, str(path))
    fields: dict[str, Any] = {
        name: _table(model, getattr(given, name), f"{path} [{name}]") for name, model in _TABLES.items()
    }
    if fields["lab"].logo:
        # A path written on Windows must hold on the machine that makes the report.
        fields["lab"].logo = _logo(path.parent / fields["lab"].logo.replace("\\", "/"), f"{path} [lab] logo")
    fields["waivers"] = [
        _waiver(values, f"{path} [[waivers]] no. {number}") for number, values in enumerate(given.waivers, 1)
    ]
    if given.language is not None:
        fields["language"] = given.language.strip().lower()
        if fields["language"] not in LANGUAGES:
            raise InputError(f"{path}: no language {given.language!r}. {choices(given.language, LANGUAGES)}")
    return fields


def missing_fields(record: Record) -> list[str]:
    """The lab file's keys for want of which the report is a draft."""
    places = (key.split(".") for key in REQUIRED)
    return [f"{table}.{key}" for table, key in places if not getattr(getattr(record, table), key).strip()]


@cache
def _strict(model: type[Stored]) -> type[Stored]:
    """The record keeps fields that it does not know, but in a user's file they are mistakes."""
    return type(model.__name__, (model,), {"model_config": {"extra": "forbid"}, "__module__": __name__})


def _table(model: type[S], values: Mapping[str, Any], where: str) -> S:
    texts = {key: _text(value, f"{where}: {key}") for key, value in values.items()}
    return model(**validate(_strict(model), texts, where).model_dump())


def _text(value: object, where: str) -> object:
    if isinstance(value, float):
        raise InputError(f"{where}: a bare number can lose digits (1.10 becomes 1.1). Put it in quotes.")
    if isinstance(value, date):
        return str(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return value.strip() if isinstance(value, str) else value


def _waiver(values: Mapping[str, Any], where: str) -> Waiver:
    waiver = _table(Waiver, values, where)
    for key in ("requirement", "name", "reason"):
        if not getattr(waiver, key):
            raise InputError(f"{where}: '{key}' is empty. A waiver says what is waived, by whom and why.")
    waiver.party = waiver.party.lower().replace("slave", "device")
    if waiver.party not in ("", "master", "device"):
        raise InputError(f"{where}: no party {waiver.party!r}. Write master or device, or leave it out.")
    return waiver


def _logo(path: Path, where: str) -> str:
    """The image as a small RGBA PNG, which PDF/A and every browser accept."""
    from PIL import Image, ImageOps

    too_large = f"{where}: {path} has over {MOST_LOGO_PIXELS // 1_000_000} million pixels. Scale it down."
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=("PNG", "JPEG", "GIF", "BMP")) as image,
        ):
            if image.width * image.height > MOST_LOGO_PIXELS:
                raise InputError(too_large)
            logo = ImageOps.exif_transpose(image).convert("RGBA")
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except (OSError, ValueError, SyntaxError) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{where}: {path}: {reason}. The path is relative to the lab file.") from None
        raise InputError(f"{where}: {path} is not a whole PNG or JPEG image. Save it as PNG.") from None
    logo.thumbnail(_LOGO_SIZE)
    logo.info.clear()
    png = io.BytesIO()
    logo.save(png, "PNG")
    return base64.b64encode(png.getvalue()).decode()
