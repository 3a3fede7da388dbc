"""FSoE, as the bench finds it through its entry point."""

from typing import Any

from busbench.drivers.equipment import Ability
from busbench.errors import InputError
from busbench.model.record import Standard
from busbench.protocols.fsoe.decoder import Traffic, decode
from busbench.sim.fsoe.worlds import World
from busbench.suite import Simulation, Suite
from busbench_conformance.fsoe.checks import check
from busbench_conformance.fsoe.faults import FAULTS, rigs
from busbench_conformance.fsoe.limits import GROSS_SHARE, MARGIN_S, MARGIN_SHARE, MOST_SHARE
from busbench_conformance.fsoe.rows import REQUIREMENTS
from busbench_conformance.fsoe.settings import PROCESS_DATA, STANDARD_DATA, FsoeSettings

NOTICE = (
    "This report is no safety certification. It does not replace the official FSoE conformance test of the "
    "EtherCAT Technology Group, nor an assessment to IEC 61508."
)
READINGS = {
    "Repeat rule (7.1.3.4)": "The sequence number is raised until CRC_0 differs, as Annex A has it.",
    "Master's SESSION_STAY2 (7.4.3.1)": "Only going on to Connection fails; stacks differ in the rest.",
    "Slave's SESSION_FAIL5 (7.5.3.1)": "Code 1 or code 4, as the footnote allows.",
    "Echo (7.2.2.4, 7.2.2.5)": "Only the octets that carry data are compared.",
    "FailSafeData (7.2.2.6.2)": "Its data must be 0, although the state tables send the live data with it.",
    "Power-on (Table 37)": "Nothing is judged before a party's first valid command.",
}
_OWN_MARGIN = (
    f"The standard gives no tolerance. A miss by over {MARGIN_SHARE:.0%} of T_WD (at least "
    f"{MARGIN_S * 1000:g} ms, but at most {MOST_SHARE:.0%}) is a warning; if also by over {GROSS_SHARE:.0%} "
    "plus twice the party's usual reply time, a failure. Both margins are the bench's own."
)
NOT_AUTOMATED = {
    "FSOE-CON-006": "judged in captures of several connections; a rig holds one, so no fault proves it",
    "FSOE-SYS-003": "needs over 5 h of an undisturbed installation; a replay's summary counts the Resets",
    "FSOE-LED-00[567]": "needs a light sensor on the indicator, and the figures have no second source",
}

_CONNECTION = {"address": 3, "connection_id": 7, "watchdog": "100ms", "watchdog_tolerance": "10ms"}
_BENCH = {"allow": [PROCESS_DATA, STANDARD_DATA], "standard_data": "55 AA", "wrap_test": False}
_MASTER = _CONNECTION | _BENCH | {"dut": "master", "application_parameters": "A5 01"}
_SLAVE = _MASTER | {
    "dut": "device",
    "invalid_application_parameters": "FF FF",
    "watchdog_min": "20ms",
    "watchdog_max": "5s",
}


def _lengths(outputs: int, inputs: int) -> dict[str, Any]:
    return {"safe_outputs": outputs, "safe_inputs": inputs}


def _readings(settings: FsoeSettings) -> dict[str, str]:
    declared = "The standard gives no tolerance; the declared one is used."
    return READINGS | {"Watchdog (6.2)": declared if settings.watchdog_tolerance else _OWN_MARGIN}


def _check_rig(settings: FsoeSettings, abilities: frozenset[Ability[Any]]) -> None:
    needed = ("watchdog",) if settings.dut == "master" else ("address", "watchdog")
    if missing := [key for key in needed if getattr(settings, key) is None]:
        raise InputError(
            f"An FSoE rig needs {' and '.join(missing)}, which the DUT does not tell.\n"
            'Add them to the rig file, such as address = 3 and watchdog = "100ms".'
        )


SUITE: Suite[FsoeSettings, Traffic] = Suite(
    name="fsoe",
    standard=Standard(
        name="Safety over EtherCAT (FSoE)",
        designation="IEC 61784-3-12",
        edition="1 (2010)",
        gost="ГОСТ Р МЭК 61784-3-12-2016",
        notices=[NOTICE],
    ),
    requirements=REQUIREMENTS,
    settings=FsoeSettings,
    decode=decode,
    check=check,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=[
        Simulation(rigs.SLAVE, World, _SLAVE | _lengths(4, 1)),
        Simulation(rigs.MASTER, World, _MASTER | _lengths(1, 4)),
        Simulation(rigs.WIDE_SLAVE, World, _SLAVE | _lengths(2, 6), general=False),
        Simulation(
            rigs.WIDE_MASTER,
            World,
            _MASTER | _lengths(6, 4) | {"application_parameters": "A5"},
            general=False,
        ),
        Simulation(rigs.LONG, World, _SLAVE | _lengths(1, 1) | {"wrap_test": True}, general=False),
    ],
    faults=FAULTS,
    not_automated=NOT_AUTOMATED,
    readings=_readings,
    check_rig=_check_rig,
)
