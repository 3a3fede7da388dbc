"""The XML of an IODD, versions 1.0.1 and 1.1. Elements are matched by their local names."""

import math
import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from pydantic import ValidationError

from busbench.protocols.iolink import datatypes, pages
from busbench.protocols.iolink.codec import RATES, rate_name
from busbench.protocols.iolink.datatypes import FIXED_BITS, INTEGERS, DataType, Item, Kind, Value
from busbench.protocols.iolink.description import Description, EventTrigger, TestValue, Variable
from busbench.protocols.iolink.indices import STANDARD_VARIABLES

MOST_ELEMENTS = 500_000
MOST_VARIABLES = 4_000
MOST_ITEMS = 50_000
_LOCKS = ("parameter", "dataStorage", "localParameterization", "localUserInterface")
_EVENT_TYPES = {"Notification": 1, "Warning": 2, "Error": 3}
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


class IoddError(ValueError):
    """The text is no IODD, or contradicts itself. The message completes "FILE ..."."""


def parse_iodd(text: str, name: str) -> Description:
    """Read an IODD. Entities and external references are refused."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    if text.count("<") > 2 * MOST_ELEMENTS:
        raise IoddError(f"has over {MOST_ELEMENTS:,} elements")
    try:
        # The text is decoded already, so what it declares of its encoding no longer holds.
        root = fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise IoddError("declares XML entities, which no IODD has") from None
    except (ParseError, ValueError) as error:
        raise IoddError(f"is not well-formed XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    if root.tag != "IODevice":
        kind = "a translation" if root.tag == "ExternalTextDocument" else f"a <{root.tag[:40]}> document"
        raise IoddError(f"is {kind}, not the main file of an IODD")
    try:
        return _Reader(root).description(name)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise IoddError(f"has {problem['input']!r:.40} as {where}: {problem['msg'].lower()}") from None


def _one(parent: Element, tag: str) -> Element:
    found = parent.find(f".//{tag}")
    if found is None:
        raise IoddError(f"has no <{tag}>")
    return found


def _integer(element: Element, key: str) -> int:
    text = element.get(key, "").strip()
    if not re.fullmatch(r"[+-]?[0-9]{1,20}", text):
        raise IoddError(f"has {key}={text[:30]!r} in <{element.tag}>, where a whole number is due")
    return int(text)


def _flag(element: Element | None, key: str, default: bool = False) -> bool:
    text = None if element is None else element.get(key)
    return default if text is None else text.strip() in ("true", "1")


def _octets(text: str) -> bytes:
    return bytes(int(part, 16) for part in text.split(",") if part.strip())


def _value(kind: Kind, text: str) -> Value:
    """A value as XML Schema writes it."""
    if kind is Kind.STRING:
        return text
    text = text.strip()
    if kind is Kind.TIME:
        moment = datetime.fromisoformat(text)
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if kind is Kind.TIME_SPAN and (match := _DURATION.fullmatch(text)):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
        return timedelta(days, seconds, minutes=minutes, hours=hours) * (-1 if match[1] else 1)
    if kind is Kind.BOOLEAN:
        return text in ("true", "1")
    return int(text) if kind in INTEGERS else float(text) if kind is Kind.FLOAT else _octets(text)


def _encoded(type_: DataType, text: str | None, owner: str) -> bytes:
    """A default value; without one, the first that is permitted."""
    try:
        if text is not None:
            return datatypes.encode(type_, _value(type_.kind, text))
        if type_.ranges and not type_.permits(0):
            return datatypes.encode(type_, type_.ranges[0][0])
    except (ValueError, OverflowError):
        raise IoddError(f"gives {owner} the value {text!r:.40}, which does not fit its type") from None
    return bytes(type_.size * type_.is_fixed)


def _ranges(kind: Kind, element: Element) -> Iterator[tuple[float, float]]:
    for child in element:
        if child.tag not in ("SingleValue", "ValueRange"):
            continue
        keys = ("value", "value") if child.tag == "SingleValue" else ("lowerValue", "upperValue")
        if kind in INTEGERS:
            yield _integer(child, keys[0]), _integer(child, keys[1])
            continue
        try:
            low, high = (float(child.get(key, "")) for key in keys)
        except ValueError:
            raise IoddError(f"has a <{child.tag}> whose value is no number") from None
        if not (math.isnan(low + high) and low != -high) and not (low == high and math.isinf(low)):
            yield _single(low), _single(high)


def _single(value: float) -> float:
    """A bound as the device holds it: finite, and in 32 bits."""
    return float(struct.unpack(">f", struct.pack(">f", max(-3.4e38, min(3.4e38, value))))[0])


class _Reader:
    def __init__(self, root: Element) -> None:
        self.root = root
        self.shared = {e.get("id"): e for e in root.iterfind(".//DatatypeCollection/Datatype")}
        texts = root.iterfind(".//PrimaryLanguage/Text")
        self.texts = {e.get("id"): e.get("value", "") for e in texts}
        self.items = 0
        self.unknown: list[str] = []
        self.simple: dict[Element, DataType] = {}

    def description(self, name: str) -> Description:
        root = self.root
        identity, layer = _one(root, "DeviceIdentity"), _one(root, "PhysicalLayer")
        features, locks = root.find(".//Features"), root.find(".//SupportedAccessLocks")
        rate = layer.get("bitrate", layer.get("baudrate", "")).strip()
        rates = {rate_name(each): each for each in RATES}
        if rate not in rates:
            raise IoddError(f"gives the rate {rate[:20]!r}, where COM1, COM2 or COM3 is due")
        legacy = _one(root, "CommNetworkProfile").get("iolinkRevision", "").strip() == "V1.0"
        elements = [e for e in _one(root, "VariableCollection") if e.tag in ("StdVariableRef", "Variable")]
        if len(elements) > MOST_VARIABLES:
            raise IoddError(f"has over {MOST_VARIABLES:,} variables")
        commands = [e for each in elements if each.get("id") == "V_SystemCommand" for e in each]
        fields: dict[str, Any] = {
            f"pd_{way.lower()}_bits": max(
                (_integer(e, "bitLength") for e in root.iter(f"ProcessData{way}")), default=0
            )
            for way in ("In", "Out")
        }
        if "mSequenceCapability" in layer.attrib:
            fields["capability"] = _integer(layer, "mSequenceCapability")
        variables = tuple(filter(None, map(self.variable, elements)))
        if self.unknown:
            fields["remarks"] = (
                f"{name} refers to {', '.join(self.unknown[:5])}, which the bench does not know or test.",
            )
        return Description(
            name=name,
            vendor_id=_integer(identity, "vendorId"),
            device_id=_integer(identity, "deviceId"),
            revision=pages.REVISION_1_0 if legacy else pages.REVISION_1_1,
            released=next((e.get("releaseDate", "")[:10] for e in root.iter("DocumentInfo")), ""),
            rate=rates[rate],
            min_cycle_us=_integer(layer, "minCycleTime"),
            sio=_flag(layer, "sioSupported"),
            block_parameters=_flag(features, "blockParameter"),
            data_storage=_flag(features, "dataStorage"),
            locks=sum(_flag(locks, key) << bit for bit, key in enumerate(_LOCKS)),
            commands=tuple(_integer(e, "value") for e in commands if "value" in e.attrib),
            variables=variables,
            events=tuple(
                (_integer(e, "code"), _EVENT_TYPES.get(e.get("type", ""), 0))
                for e in root.iterfind(".//EventCollection/*[@code]")
            ),
            test_values=tuple(self.test_values()),
            triggers=tuple(
                EventTrigger(
                    index=_integer(config, "index"),
                    appear=_integer(e, "appearValue"),
                    disappear=_integer(e, "disappearValue"),
                )
                for config in root.iterfind(".//Test/Config7")
                for e in config.iterfind("EventTrigger")
            ),
            **fields,
        )

    def test_values(self) -> Iterator[TestValue]:
        for config in (1, 2, 3):
            for element in self.root.iterfind(f".//Test/Config{config}"):
                try:
                    data = _octets(element.get("testValue", ""))
                except ValueError:
                    raise IoddError(
                        f"has a testValue in <Config{config}> that is no list of octets"
                    ) from None
                yield TestValue(config=config, index=_integer(element, "index"), data=data[:232].hex())

    def variable(self, element: Element) -> Variable | None:
        identifier = element.get("id", "")[:80]
        fields: dict[str, Any]
        if element.tag == "Variable":
            label = element.find("Name")
            name = self.texts.get(None if label is None else label.get("textId")) or identifier
            type_ = self.type_of(element, identifier)
            self.count(len(type_.ranges))
            fields = {"index": _integer(element, "index"), "name": name[:80], "type": type_}
            fields["access"] = element.get("accessRights", "").strip()
        elif standard := STANDARD_VARIABLES.get(identifier):
            type_ = standard.type
            if "fixedLengthRestriction" in element.attrib:
                each = type_.items[0].type.bits if type_.kind is Kind.ARRAY else 8
                count = min(_integer(element, "fixedLengthRestriction"), type_.bits // each)
                changed = {"bits": count * each} | ({"count": count} if type_.count else {})
                type_ = DataType.model_validate(type_.model_dump(exclude_unset=True) | changed)
            fields = standard.model_dump(exclude_unset=True) | {"type": type_}
        else:
            if not identifier.startswith("V_DirectParameters"):
                self.unknown.append(identifier)
            return None
        flags = {
            "dynamic": "dynamic",
            "side_effects": "modifiesOtherVariables",
            "unstored": "excludedFromDataStorage",
        }
        fields |= {field: True for field, key in flags.items() if _flag(element, key)}
        return Variable.model_validate(fields | {"default": self.default(element, type_, identifier).hex()})

    def default(self, element: Element, type_: DataType, owner: str) -> bytes:
        if not type_.members:
            return _encoded(type_, element.get("defaultValue"), owner)
        given = {_integer(e, "subindex"): e.get("defaultValue") for e in element.iterfind("*[@subindex]")}
        whole = bytes(type_.size)
        for subindex, item in type_.members.items():
            text = given.get(subindex, element.get("defaultValue"))
            whole = datatypes.insert(whole, item, _encoded(item.type, text, owner))
        return whole

    def type_of(self, holder: Element, owner: str, inner: bool = False) -> DataType:
        """The type that an element defines or refers to. A composite type holds only simple ones."""
        element = next((e for e in holder if e.tag in ("Datatype", "SimpleDatatype", "DatatypeRef")), None)
        if element is not None and element.tag == "DatatypeRef":
            element = self.shared.get(element.get("datatypeId"))
        name = "" if element is None else element.get("type", "").strip().rpartition(":")[2]
        if element is None or name not in set(Kind) or (inner and name in (Kind.ARRAY, Kind.RECORD)):
            raise IoddError(f"gives {owner} no data type that Annex E allows there")
        kind = Kind(name)
        if kind in (Kind.ARRAY, Kind.RECORD):
            return self.composite(element, kind, owner)
        if element not in self.simple:
            bits = FIXED_BITS.get(kind) or (
                _integer(element, "bitLength") if kind in INTEGERS else 8 * _integer(element, "fixedLength")
            )
            if kind in INTEGERS and bits > 64:
                raise IoddError(f"gives {owner} an integer of {bits} bits")
            fields: dict[str, Any] = {"ascii": True} if element.get("encoding") == "US-ASCII" else {}
            if kind in (*INTEGERS, Kind.FLOAT) and (ranges := _joined(kind, _ranges(kind, element))):
                fields["ranges"] = ranges
            self.simple[element] = DataType(kind=kind, bits=bits, **fields)
        return self.simple[element]

    def composite(self, element: Element, kind: Kind, owner: str) -> DataType:
        count = _integer(element, "count") if kind is Kind.ARRAY else 0
        if kind is Kind.ARRAY:
            items = [Item(subindex=1, offset=0, type=self.type_of(element, owner, inner=True))]
            bits = count * items[0].type.bits
        else:
            items = [self.item(each, owner) for each in element.iterfind("RecordItem")]
            bits = _integer(element, "bitLength")
        self.count(max(count, len(items)) + sum(len(item.type.ranges) for item in items))
        if any(item.offset + item.type.bits > bits for item in items):
            raise IoddError(f"gives {owner} an item that lies outside its {bits} bits")
        subindices = _flag(element, "subindexAccessSupported", default=True)
        return DataType(kind=kind, bits=bits, items=tuple(items), count=count, subindices=subindices)

    def count(self, items: int) -> None:
        """A shared type counts each time that it is used, since each variable gets its own copy."""
        self.items += items
        if self.items > MOST_ITEMS:
            raise IoddError(f"has over {MOST_ITEMS:,} record items, array elements and values")

    def item(self, element: Element, owner: str) -> Item:
        access = element.get("accessRightRestriction")
        return Item.model_validate(
            {
                "subindex": _integer(element, "subindex"),
                "offset": _integer(element, "bitOffset"),
                "type": self.type_of(element, owner, inner=True),
            }
            | ({"access": access.strip()} if access else {})
        )


def _joined(kind: Kind, spans: Iterator[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """The same values in as few ranges as possible."""
    joined: list[tuple[float, float]] = []
    for low, high in sorted(spans):
        if joined and low <= joined[-1][1] + (kind in INTEGERS):
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return tuple(joined)
