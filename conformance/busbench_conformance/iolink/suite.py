"""IO-Link, as the bench finds it through its entry point."""

from pathlib import Path

from busbench.model.record import Standard
from busbench.model.requirements import load_requirements
from busbench.protocols.iolink.decoder import Traffic, decode
from busbench.suite import Suite
from busbench_conformance.iolink.checks import check
from busbench_conformance.iolink.faults import FAULTS
from busbench_conformance.iolink.profile import read_profile
from busbench_conformance.iolink.rigs import SIMULATIONS
from busbench_conformance.iolink.settings import IoLinkSettings

READINGS = {
    "Masks (Figures 19, 20)": (
        "They hold at the receiver's pin; the probe is taken to be there. What the figures do not dimension "
        "(the start of detection, the 8 V to 13 V band) is advisory."
    ),
    "First test message (Figure 29)": "Earlier than T_REN + T_DMT fails; later is a warning.",
    "T_initcyc (A.3.9)": "From the start of one message to the start of the next.",
    "T_SD (Table 40)": "From the first pulse of one sequence to the first of the next.",
    "T_DSIO, T_FBD (Tables 40, 41)": (
        "From the start of the last pulse; from the end of the reply to Fallback."
    ),
    "A waiting device (Tables 50, 52)": (
        "It answers busy. It must respond within 5 s; the master's time-out is advisory."
    ),
    "TYPE_2_6 (Table A.10)": "With its shorter side filled up or not: the checksum decides.",
    "Not judged": (
        "Later OD octets of page and diagnosis reads, padding after an ISDU, fresh outputs in a repeat."
    ),
}

_PARTNER_ERRS = (
    "needs a partner that {} on demand, which takes a microcontroller: a PC cannot answer in 10 bit times"
)
_UNSEEN = (
    "the bench cannot see what an actuator does; its default state is the vendor's to define and to observe"
)
NOT_AUTOMATED = {
    "IOL-WU-015": "needs a partner of each rate, and a rig has one; IOL-WU-014 judges the one that is wired",
    "IOL-MSG-010": (
        "needs a partner of each M-sequence type, and a rig has one; IOL-MSG-005 to 007 judge that one"
    ),
    "IOL-RTY-011": "a collision cannot be told on one wire from the damage that IOL-RTY-008 to 010 judge",
    "IOL-SM-014": (
        "the service interfaces name no FIXEDMODE or SCANMODE; the master's manual shows which modes it has"
    ),
    "IOL-SM-017": (
        "it binds only a device that supports V1.0 masters, which neither the page nor this test can tell"
    ),
    "IOL-SM-020": "none of the service interfaces offers DIwithSDCI",
    "IOL-PD-00[67]": _UNSEEN,
    "IOL-PD-008": _PARTNER_ERRS.format("spoils one reply of an interleaved cycle"),
    "IOL-ISDU-025": (
        "silence on the wire proves nothing here: the service interfaces also refuse for other reasons"
    ),
    "IOL-ISDU-027": (
        "the service interfaces block until a request is done, so a second cannot be made meanwhile"
    ),
    "IOL-ERR-020": (
        "the partner would have to vanish within one ISDU, and a supply's switching cannot be timed so"
    ),
    "IOL-ERR-021": _PARTNER_ERRS.format("stays busy") + "; IOL-ISDU-015 judges the abort on the wire",
    "IOL-ERR-02[25]": _PARTNER_ERRS.format("raises a V1.0 ISDU event"),
    "IOL-ERR-02[34]": _PARTNER_ERRS.format("spoils its response"),
    "IOL-EVT-019": _PARTNER_ERRS.format("reports several events at once"),
    "IOL-EVT-020": _PARTNER_ERRS.format("raises events without details"),
    "IOL-DS-01[37]": "needs a partner with a parameter set of 2048 octets, or of more",
    "IOL-DS-016": "needs a second partner of another identity, plugged in while the port keeps its set",
    "IOL-DS-018": "locking the partner's Data Storage from the host could leave it out of reach of that host",
    "IOL-DS-023": _PARTNER_ERRS.format("refuses an entry"),
    "IOL-DS-024": "needs a partner with more than 70 stored objects",
    "IOL-DS-025": (
        "a request cannot be timed to fall inside a transfer, since the service interfaces queue it"
    ),
    "IOL-DS-026": "the service interfaces are a tool's access, and masters open Index 3 to tools by design",
    "IOL-DS-02[78]": (
        "the service interfaces do not show what a master holds, nor switch upload and download apart"
    ),
    "IOL-EMC-001": "a PC cannot read every 100 T_BIT; errors at its slower pace fail, but none is no pass",
    "IOL-EMC-002": (
        "needs the auxiliary device of G.2.2, and a program in the master that echoes its process data"
    ),
}


def _readings(settings: IoLinkSettings) -> dict[str, str]:
    edition = (
        f"V{settings.edition}." if settings.edition else "Not given: what editions dispute is inconclusive."
    )
    return {"Edition of the DUT": edition} | READINGS


SUITE: Suite[IoLinkSettings, Traffic] = Suite(
    name="iolink",
    standard=Standard(
        name="IO-Link (SDCI)",
        designation="IEC 61131-9",
        edition="edition 1 (2013)",
        gost="ГОСТ Р МЭК 61131-9-2017",
        notices=[
            "This report compares the item with the standard's tables. It is not the official IO-Link test."
        ],
    ),
    requirements=load_requirements(Path(__file__).with_name("requirements.csv")),
    settings=IoLinkSettings,
    decode=decode,
    check=check,
    tests=__package__,
    fixtures=f"{__package__}.fixtures",
    simulations=SIMULATIONS,
    faults=FAULTS,
    not_automated=NOT_AUTOMATED,
    read_profile=read_profile,
    readings=_readings,
)
