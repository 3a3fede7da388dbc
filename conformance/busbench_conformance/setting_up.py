"""From what is plugged in and what the user says to a rig file.

A protocol takes part through the function `parts(name, dut)` of its module `doctor`, which returns `Parts`.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click

from busbench.drivers import finding
from busbench.drivers.equipment import drivers
from busbench.errors import InputError
from busbench.files import write_new
from busbench.profiles import anchored
from busbench.settings import parse_assignments, validate
from busbench.suite import companion, load_suite, protocol_names
from busbench.text import read_toml
from busbench_reports.plain import printable
from pytest_busbench.drafting import draft
from pytest_busbench.rigfile import load_rig
from pytest_busbench.serving import HEADING

_INSTRUMENTS = ("scope", "supply", "load", "meter")
_EXAMPLE = "TCPIP::192.0.2.7::INSTR"


@dataclass(frozen=True)
class Parts:
    """What a rig for one protocol and role is usually made of."""

    #: The bus adapter's table, without its address; empty where the role needs none.
    adapter: Mapping[str, Any] = field(default_factory=dict)
    #: The scope's channel for each signal.
    channels: Mapping[str, int] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    max_amps: str = "0.5A"
    #: Where a load or meter is of most use, as the key `wired` names it.
    places: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Wishes:
    """The options of `busbench init`."""

    protocol: str | None = None
    dut: str | None = None
    port: str | None = None
    scope: str | None = None
    supply: str | None = None
    load: str | None = None
    meter: str | None = None
    max_volts: str | None = None
    max_amps: str | None = None
    like: str | None = None
    assignments: tuple[str, ...] = ()


def set_up(path: Path, wishes: Wishes, *, ask: bool, scan_network: bool) -> None:
    """List what is there, ask for what is missing, and write the file."""
    if path.exists():
        raise InputError(f"{path} exists, and is never overwritten. Give another name: busbench init FILE.")
    found = _survey(scan_network)
    addressed = any(getattr(wishes, name) for name in ("port", "like", *_INSTRUMENTS))
    served = [rig for rig in _served_rigs() if wishes.protocol in (None, read_toml(rig).get("protocol"))]
    if served and not addressed and (not ask or click.confirm(f"Use the served rig {served[0]}?", True)):
        click.echo(f"Taking the addresses of the served rig {served[0]}.")
        wishes = replace(wishes, like=str(served[0]))
    earlier: dict[str, Any] = {}
    if wishes.like:
        spec = load_rig(wishes.like)
        if spec.simulation or wishes.protocol not in (None, spec.suite.name):
            raise InputError(f"{wishes.like} is no rig file for this protocol. Check --like.")
        earlier = anchored(spec.suite, read_toml(Path(wishes.like)), Path(wishes.like).parent)
        for key, value in earlier.items():
            if isinstance(value, Path) or key in ("profile", "lab"):
                earlier[key] = _from(path.parent, Path(wishes.like).parent / value)
    protocol = wishes.protocol or earlier.get("protocol")
    if not protocol and ask:
        protocol = click.prompt("Protocol", "iolink", type=click.Choice(protocol_names()))
    elif not protocol:
        click.echo(f"Taking iolink; --protocol chooses among {', '.join(protocol_names())}.")
    suite = load_suite(protocol or "iolink")
    dut = wishes.dut or earlier.get("dut")
    if not dut and ask:
        dut = click.prompt("The DUT is a", "device", type=click.Choice(["device", "master"]))
    hooks = companion(suite, "doctor")
    parts: Parts = hooks.parts(suite.name, dut or "device") if hooks else Parts()
    if ask and not (addressed or earlier):
        wishes = _asked(wishes, parts, found)
    tables = {
        key: earlier.pop(key)
        for key in list(earlier)
        if isinstance(earlier[key], dict) and "driver" in earlier[key]
    }
    values = (earlier or dict(parts.settings)) | {"dut": dut or "device"}
    if re.match(r"(slcan:)?/dev/(pts/|ttys\d{3})", wishes.port or ""):
        values["simulated"] = True
    assigned = parse_assignments(wishes.assignments)
    values |= {key: _typed(value) for key, value in assigned.items() if "." not in key}
    spare = _add_tables(tables, wishes, parts, values.get("supply", "24V"))
    for key, value in assigned.items():
        if "." in key:
            name, _, part = key.partition(".")
            if name not in tables:
                raise InputError(
                    f"--set {key}: the rig has no [{name}]. It has: {', '.join(tables) or 'nothing'}."
                )
            tables[name][part] = _typed(value)
    validate(
        suite.settings,
        {key: values[key] for key in values.keys() - {"protocol", "simulated", "profile", "lab"}},
        "--set",
    )
    for name, table in tables.items():
        keys = {key: table[key] for key in table.keys() - {"driver", "wired", "calibrated"}}
        validate(drivers()[table["driver"]].config, keys, f"[{name}]")
    write_new(path, draft(suite, values, tables, spare))
    if not tables:
        click.echo("No address was given, so each adapter and instrument in the file is still a comment.")


def _from(folder: Path, file: Path) -> str:
    """A file's name as a rig file in this folder must give it."""
    folder, file = folder.resolve(), file.resolve()
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def _survey(scan_network: bool) -> list[finding.Found]:
    """Show what is plugged in, and return the bus adapters."""
    lists = {
        "Serial ports": finding.serial_ports(),
        "CAN adapters": finding.can_adapters(),
        "Instruments on USB": finding.instruments_on_usb(),
    }
    if scan_network:
        lists["Instruments on the network"] = finding.instruments_on_the_network()
    for title, found in lists.items():
        click.echo(f"{title}:{'' if found else ' none found'}")
        for each in found:
            click.echo(printable(f"  {each.address}  {each.description}".rstrip()))
    return lists["CAN adapters"] + [port for port in lists["Serial ports"] if port.description]


def _served_rigs() -> list[Path]:
    """The newest comes first."""
    found = []
    for path in Path().glob("*.toml"):
        with suppress(OSError), path.open("rb") as file:
            found += [path] * (file.read(len(HEADING)) == HEADING.encode())
    return sorted(found, key=lambda path: -path.stat().st_mtime_ns)


def _asked(wishes: Wishes, parts: Parts, found: list[finding.Found]) -> Wishes:
    def prompt(text: str, default: str = "") -> Any:
        return str(click.prompt(text, default, show_default=bool(default))).strip() or None

    if parts.adapter:
        wishes = replace(wishes, port=prompt("The bus adapter", found[0].address if len(found) == 1 else ""))
    click.echo("Give each instrument as a VISA address, HOST or HOST:PORT, or press Enter for none.")
    for name in _INSTRUMENTS:
        if name in ("scope", "supply", *parts.places):
            wishes = replace(wishes, **{name: prompt(name.capitalize())})
    if wishes.supply and not wishes.max_volts:
        wishes = replace(
            wishes,
            max_volts=prompt("The most volts that the DUT may get", parts.settings.get("supply", "24V")),
        )
    if (wishes.supply or wishes.load) and not wishes.max_amps:
        wishes = replace(wishes, max_amps=prompt("The most current", parts.max_amps))
    return wishes


def _add_tables(
    tables: dict[str, dict[str, Any]], wishes: Wishes, parts: Parts, volts: object
) -> dict[str, dict[str, Any]]:
    """Add what has an address, and return examples of what has none."""
    amps = {"max_amps": wishes.max_amps or parts.max_amps}
    extras: dict[str, dict[str, Any]] = {
        "scope": {"channels": dict(parts.channels)},
        "supply": {"max_volts": wishes.max_volts or volts, **amps},
        "load": amps,
        "meter": {},
    }
    wanted = (
        {"line": (wishes.port, {**parts.adapter, **_located(parts.adapter, wishes.port or "")})}
        if parts.adapter
        else {}
    )
    if wishes.port and not parts.adapter:
        raise InputError("This DUT is tested without a bus adapter. Leave out --port.")
    for kind in _INSTRUMENTS:
        address = getattr(wishes, kind)
        table = {"driver": f"visa-{kind}", "resource": _resource(address or _EXAMPLE), **extras[kind]}
        if kind in parts.places:
            table["wired"] = parts.places[kind]
        if address or kind in ("supply", *parts.places) or (kind == "scope" and parts.channels):
            # `supply` is a setting's name.
            wanted["power" if kind == "supply" else kind] = (address, table)
    spare = {}
    for name, (address, table) in wanted.items():
        present = next((key for key, old in tables.items() if old["driver"] == table["driver"]), None)
        if address:
            tables[present or name] = table
        elif not (present or name in tables):
            spare[name] = table
    for table in tables.values():
        table |= {
            key: getattr(wishes, key)
            for key in ("max_volts", "max_amps")
            if key in table and getattr(wishes, key)
        }
    return spare


def _located(adapter: Mapping[str, Any], where: str) -> dict[str, str]:
    """The keys by which this driver takes an address."""
    keys = drivers()[adapter["driver"]].config.model_fields
    if "channel" in keys and "interface" in keys:
        interface, _, channel = (
            where.partition(":") if re.match(r"\w{3,}:(?!//)", where) else ("slcan", "", where)
        )
        return {"interface": interface, "channel": channel or "COM3"}
    return {"port": where or "COM3"} if "port" in keys else {"interface": where or "eth1"}


def _resource(address: str) -> str:
    if "::" in address:
        return address
    if not (match := re.fullmatch(r"([\w.-]+)(?::(\d{1,5}))?", address)):
        raise InputError(
            f"'{address}' is no instrument's address. Give one like {_EXAMPLE}, HOST or HOST:PORT."
        )
    return f"TCPIP::{match[1]}::{match[2]}::SOCKET" if match[2] else f"TCPIP::{match[1]}::INSTR"


def _typed(text: str) -> object:
    """A value of `--set`, as TOML would hold it."""
    return {"true": True, "false": False}.get(
        text.lower(), int(text) if re.fullmatch(r"0|[1-9]\d{0,8}", text) else text
    )
