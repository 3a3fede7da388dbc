"""DeviceNet, as the bench finds it through its entry point."""

from dataclasses import replace
from pathlib import Path

from busbench.captures.channels import sampled, select_channel
from busbench.model.record import Standard
from busbench.model.requirements import load_requirements
from busbench.protocols.devicenet.decoder import Traffic, decode
from busbench.suite import Suite
from busbench.traces import Capture
from busbench.traces.can import Mark
from busbench_conformance.devicenet.checks import check
from busbench_conformance.devicenet.faults import FAULTS
from busbench_conformance.devicenet.rigs import SIMULATIONS
from busbench_conformance.devicenet.settings import BENCH, DeviceNetSettings, read_profile

_LOADS = {
    "test": "the 50 ohm load of 9.2.7",
    "bus": "a short bus with two terminators, where a differential output below 1.8 V decides nothing",
    "network": "a real network, so they are advisory",
}
NOT_AUTOMATED = {
    "DNET-CAN-008": "the clause leaves open whether a Close, which leaves no consumer, starts the wait",
    "DNET-MAC-017": "the adapter would have to stop acknowledging in mid-run, which its driver cannot do",
    "DNET-PMS-022": "which resource an allocation needs is the product's affair, so none can be withheld",
    "DNET-PMS-032": "when a product cannot stop using a connection is its own affair, and cannot be provoked",
    "DNET-IO-006": "what a master does with an empty message shows in its application, not on the bus",
}


def _decode(capture: Capture, settings: DeviceNetSettings) -> Traffic:
    channels = sampled(capture)
    if channels and all(trace.name.upper() == "V+" for trace in channels):
        return Traffic([], capture)
    if channels and settings.supply_test and not capture.protocol:
        return Traffic([], replace(capture, traces=(select_channel(capture, settings.channel),)))
    traffic = decode(capture, settings)
    if traffic.probed and capture.protocol:
        # The bench sends duplicate MAC ID frames on the DUT's identifier; its identity tells them apart.
        frames, identity = traffic.probed.bits.frames, list(BENCH.encode()[1:])
        frames.marks[(frames.ids & 0x607 == 0x407) & (frames.data[:, 1:7] == identity).all(axis=1)] |= int(
            Mark.OWN
        )
    return traffic


def _readings(settings: DeviceNetSettings) -> dict[str, str]:
    return {
        "Times that the standard leaves open": (
            f"A response may take {settings.response_time:g} s, and a start {settings.startup_time:g} s."
        ),
        "CIP objects and status codes": "They are left to IEC 61158; ours are from second sources.",
        "Levels (Table 23)": f"Taken as measured on {_LOADS[settings.load]}, against {settings.ground}.",
        "Eye": "The standard has no mask. Ours lies between the receiver's thresholds, 0.5 V and 0.9 V.",
        "Dropped explicit fragments (5.2.3.4)": "They must not be processed, and may be acknowledged.",
    }


SUITE: Suite[DeviceNetSettings, Traffic] = Suite(
    name="devicenet",
    standard=Standard(
        name="DeviceNet",
        designation="IEC 62026-3",
        edition="edition 2 (2008)",
        gost="ГОСТ IEC 62026-3-2015",
        notices=["This report compares the item with the standard. It is not ODVA's conformance test."],
    ),
    requirements=load_requirements(Path(__file__).with_name("requirements.csv")),
    settings=DeviceNetSettings,
    decode=_decode,
    check=check,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=SIMULATIONS,
    faults=FAULTS,
    not_automated=NOT_AUTOMATED,
    read_profile=read_profile,
    readings=_readings,
)
