"""IO-Link, as the bench finds it through its entry point."""

from pathlib import Path

from busbench.model.record import Standard
from busbench.model.requirements import load_requirements
from busbench.protocols.iolink.decoder import Traffic, decode
from busbench.sim.iolink.worlds import DeviceWorld, MasterWorld
from busbench.suite import Simulation, Suite
from busbench_conformance.iolink.checks import check
from busbench_conformance.iolink.faults import FAULTS
from busbench_conformance.iolink.faults.device import every_seventh_reply
from busbench_conformance.iolink.faults.master import LOSSY_RIG
from busbench_conformance.iolink.settings import IoLinkSettings

READINGS = {
    "Masks (Figures 19, 20)": (
        "They hold at the receiver's pin; the probe is taken to be there. What the figures do not dimension "
        "(the start of detection, the 8 V to 13 V band) is advisory."
    ),
    "First test message (Figure 29)": "Earlier than T_REN + T_DMT fails; later is a warning.",
    "T_initcyc (A.3.9)": "From the start of one message to the start of the next.",
    "T_SD (Table 40)": "From the first pulse of one sequence to the first of the next.",
}


def _lossy_partner(settings: IoLinkSettings) -> MasterWorld:
    world = MasterWorld(settings)
    every_seventh_reply(lambda reply: None)(world)
    return world


SUITE: Suite[IoLinkSettings, Traffic] = Suite(
    name="iolink",
    standard=Standard(
        name="IO-Link (SDCI)",
        designation="IEC 61131-9",
        edition="edition 1 (2013)",
        gost="ГОСТ Р МЭК 61131-9-2017",
        notices=[
            "This report shows agreement with the standard's tables. It is not the official IO-Link test."
        ],
    ),
    requirements=load_requirements(Path(__file__).with_name("requirements.csv")),
    settings=IoLinkSettings,
    decode=decode,
    check=check,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=[
        Simulation("iolink", DeviceWorld, {"dut": "device", "supply": "24V"}),
        Simulation("iolink-master", MasterWorld, {"dut": "master", "supply": "24V"}),
        Simulation(LOSSY_RIG, _lossy_partner, {"dut": "master", "supply": "24V"}, general=False),
    ],
    faults=FAULTS,
    readings=lambda settings: READINGS,
)
