"""A slave's refusal of parameters, which comes at the first data PDU (7.3).

The number of octets stays what the slave expects; otherwise code 1 would be due.
"""

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.errors import InputError, NotApplicableError, NotTestedError
from busbench.model.limits import Basis
from busbench.model.requirements import DEVICE
from busbench.protocols.fsoe.ends import SAFE_PARA_HEAD
from busbench.protocols.fsoe.pdu import DEVICE_CODES, Code, word
from busbench.protocols.fsoe.settings import milliseconds
from busbench.protocols.fsoe.tables import State
from busbench_conformance.fsoe.peer import Peer, Stage
from busbench_conformance.fsoe.provoking import provoke
from busbench_conformance.fsoe.rows import ROWS
from busbench_conformance.fsoe.settings import FsoeSettings
from busbench_conformance.fsoe.stimuli import WRONG_COMMUNICATION_LENGTH, Stimulus, with_parameters
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL)]


def expect_refusal(
    peer: Peer, record: Recorder, stimulus: Stimulus, *codes: int, basis: Basis = Basis.STANDARD
) -> None:
    row = ROWS[DEVICE]["PARA_FAIL2"]._replace(codes=codes)
    provoke(peer, record, Stage(State.PARAMETER, more=False), stimulus, row, basis)


@pytest.mark.requirement("FSOE-PAR-005")
def test_wrong_communication_parameter_length(peer: Peer, record: Recorder) -> None:
    expect_refusal(peer, record, WRONG_COMMUNICATION_LENGTH, Code.INVALID_COMMPARALEN)


@pytest.mark.requirement("FSOE-PAR-006")
def test_unsupported_watchdog_time(peer: Peer, record: Recorder, settings: FsoeSettings) -> None:
    def refuse(time_ms: int, basis: Basis) -> None:
        stimulus = with_parameters(f"data after a watchdog time of {time_ms} ms", 2, lambda _: word(time_ms))
        expect_refusal(peer, record, stimulus, Code.INVALID_COMPARA, basis=basis)

    shortest, longest = milliseconds(settings.watchdog_min), milliseconds(settings.watchdog_max)
    declared = [ms for ms in (shortest and shortest - 1, longest and longest + 1) if ms and ms <= 0xFFFF]
    for time_ms in declared:
        refuse(time_ms, Basis.DECLARED)
    # Table 39 has no time of 0, but nothing says that a slave must look for it.
    refuse(0, Basis.ADVISORY)
    if not (shortest or longest):
        record.skipped("needs watchdog_min or watchdog_max, to try a time that the slave does not support")


@pytest.mark.requirement("FSOE-PAR-007")
def test_wrong_application_parameter_length(peer: Peer, record: Recorder, settings: FsoeSettings) -> None:
    wrong = word(len(settings.declared().application or b"") + 1)
    stimulus = with_parameters("data after an application length that is 1 too high", 4, lambda _: wrong)
    expect_refusal(peer, record, stimulus, Code.INVALID_USERPARALEN)


@pytest.mark.requirement("FSOE-PAR-008")
def test_invalid_application_parameters(peer: Peer, record: Recorder, settings: FsoeSettings) -> None:
    valid = settings.declared().application
    if not valid:
        raise NotApplicableError("the slave has no application parameters")
    if settings.invalid_application_parameters is None:
        raise NotTestedError("needs invalid_application_parameters: a value that the slave must refuse")
    invalid = bytes.fromhex(settings.invalid_application_parameters)
    if len(invalid) != len(valid) or invalid == valid:
        raise InputError("invalid_application_parameters must differ from the valid ones, but not in length.")
    stimulus = with_parameters("data after invalid application parameters", SAFE_PARA_HEAD, lambda _: invalid)
    expect_refusal(peer, record, stimulus, Code.INVALID_USERPARA, *DEVICE_CODES, basis=Basis.DECLARED)
