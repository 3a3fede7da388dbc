"""The timers and counts in force, as a table of the report."""

from busbench.model.figures import TableFigure
from busbench.protocols.siemens.ascii import Criterion
from busbench_conformance.siemens.checks.clerk import duration
from busbench_conformance.siemens.settings import (
    AsciiSettings,
    LinkSettings,
    PtpSettings,
    Rk512Settings,
    nanoseconds,
)


def table(settings: PtpSettings) -> TableFigure:
    """Each value, and whether it was declared or is the manual's default."""
    values: dict[str, object] = {}
    if isinstance(settings, LinkSettings):
        expected = settings.expected
        values = {
            "bcc": "yes (3964R)" if settings.bcc else "no (3964)",
            "character_delay": duration(expected.character_delay_ns),
            "acknowledgement_delay": duration(expected.acknowledgement_delay_ns),
            "block_wait": duration(expected.block_wait_ns),
            "connection_attempts": expected.connection_attempts,
            "transmission_attempts": expected.transmission_attempts,
        }
    if isinstance(settings, Rk512Settings):
        values["response_time"] = duration(settings.response_ns)
    if isinstance(settings, AsciiSettings):
        values = {
            "end_criterion": settings.end_criterion,
            "character_delay": duration(nanoseconds(settings.character_delay)),
        }
        if settings.end_criterion is Criterion.LENGTH:
            values["fixed_length"] = settings.fixed_length
        if settings.end_criterion is Criterion.CHARACTER:
            values |= {
                name: getattr(settings, name) for name in ("end_characters", "check_bytes", "send_mode")
            }
        if settings.flow_control:
            values["xon_wait"] = duration(nanoseconds(settings.xon_wait))
    rows = [
        [name, str(value), "declared" if name in settings.model_fields_set else "the manual's default"]
        for name, value in values.items()
    ]
    return TableFigure(
        key="declared", title="Timers and counts in force", columns=["Setting", "Value", "Source"], rows=rows
    )
