"""OWEN, as the bench finds it through its entry point."""

import tomllib
from functools import partial
from pathlib import Path
from typing import Any

from busbench.drivers.equipment import Ability
from busbench.drivers.rs485 import FULL_DUPLEX, HALF_DUPLEX
from busbench.errors import InputError
from busbench.model.record import Standard
from busbench.model.requirements import load_requirements
from busbench.protocols.owen.decoder import Traffic, decode
from busbench.protocols.owen.profile import OwenSettings
from busbench.sim.owen.worlds import DeviceWorld, MasterWorld
from busbench.suite import Simulation, Suite
from busbench_conformance import serial_line
from busbench_conformance.owen.checks import check
from busbench_conformance.owen.faults import FAULTS
from busbench_conformance.owen.faults.common import DEVICE, MASTER, MASTER_11, MODULE

PROFILES = Path(__file__).with_name("profiles")

READINGS = {
    "Reply delay (2.8)": (
        "To the start edge of #. The 50 ms count from the end of the request's last stop bit, and rS.dL from "
        "the middle of it, when a UART has the character. Over rS.dL + 5 ms is a warning, unless "
        "strict_delay is set."
    ),
    "rS.dL (6.1)": "The printed name and hash disagree. Either hash passes, and is named.",
    "Damaged frames (Appendix 1)": "Silence and an error reply both conform.",
    "Error codes (Appendix 1)": "No error reply fails. An unexpected code is a warning.",
    "Retries (2.8)": "The source gives none. They are reported, and judged only by most_attempts.",
    **serial_line.READINGS,
}

_CONVERTER = "a property of the converter, not of the DUT; OWEN-TIM-010 measures its release on the line"
NOT_AUTOMATED = {
    "OWEN-TXN-001": "masters share one pair and frames name no sender, so no rig can tell two apart",
    "OWEN-TIM-011": (
        "no adapter on a host can send within 1.1 ms of a reply: a rig can only fail it, and a replay of a "
        "quick master's capture can pass it"
    ),
    "OWEN-TIM-012": f"needs a probe on the converter's RTS input: {_CONVERTER}",
    "OWEN-TIM-013": _CONVERTER,
}


def _settings(profile: str, **more: object) -> dict[str, Any]:
    described = tomllib.loads((PROFILES / f"{profile}.toml").read_text(encoding="utf-8"))
    return described | {"load": "test"} | more


_DEVICE = {
    "dut": "device",
    "supply": "24V",
    "restart_time": "300ms",
    "turnaround": 0,
    "allow": ["network", "broadcast"],
}
_MASTER = {"dut": "master", "master_timeout": "300ms"}


def _module(settings: OwenSettings) -> DeviceWorld:
    """It takes the other legal choice wherever the source leaves one, and its adapter echoes."""
    world = DeviceWorld(settings, echo=True)
    world.device.reports_damage, world.device.acknowledges_apply = True, False
    return world


def _check_rig(settings: OwenSettings, abilities: frozenset[Ability[Any]]) -> None:
    if FULL_DUPLEX in abilities and HALF_DUPLEX not in abilities:
        raise InputError("OWEN runs on two wires, and the adapter is set to four. Set wires = 2.")


SUITE: Suite[OwenSettings, Traffic] = Suite(
    name="owen",
    standard=Standard(
        name="OWEN over RS-485",
        designation="OWEN protocol description",
        edition="Description of the exchange protocol between a PC and OWEN instruments, January 2007",
        notices=[
            "The description has no electrical limits and no test procedure. Line levels are judged against "
            "TIA/EIA-485, as transceiver makers summarise it."
        ],
    ),
    requirements=load_requirements(Path(__file__).with_name("requirements.csv")),
    settings=OwenSettings,
    decode=decode,
    check=check,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=[
        Simulation(DEVICE, DeviceWorld, _settings("regulator", **_DEVICE)),
        Simulation("owen-echo", partial(DeviceWorld, echo=True), _settings("regulator", **_DEVICE)),
        Simulation(MODULE, _module, _settings("input-module", **_DEVICE)),
        Simulation(MASTER, MasterWorld, _settings("regulator", **_MASTER)),
        Simulation(MASTER_11, MasterWorld, _settings("input-module", **_MASTER), general=False),
    ],
    faults=FAULTS,
    not_automated=NOT_AUTOMATED,
    readings=lambda settings: READINGS,
    check_rig=_check_rig,
)
