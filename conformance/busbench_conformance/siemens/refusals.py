"""Commands that a passive RK 512 partner must refuse. Each function returns the response to its own."""

from dataclasses import replace

from busbench.errors import NotTestedError
from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.rk512 import BLOCKS, FETCH, FRAME_DATA, Area, Header, Job
from busbench_conformance.siemens.job_dialogue import JobDialogue, clear_flag

#: A job of two frames.
TWO_FRAMES = FRAME_DATA + 2


def _sound(dut: JobDialogue) -> Header:
    """A FETCH that the DUT serves, so that a refusal is for the one thing that is then made wrong."""
    job = dut.readable().job(True, 2)
    if dut.run(job).error != 0:
        raise NotTestedError("the DUT does not serve a sound FETCH; check `areas` and `cpu`")
    return dut.header(job)


def open_job(dut: JobDialogue, header: Header, data: bytes = b"") -> None:
    """The first frame of a job that needs a continuation."""
    _sound(dut)
    response = dut.ask(header.first(data))
    if response is None or response[3:4] != b"\0":
        raise NotTestedError("the DUT does not serve the first frame of a longer job")


def _inside_job(dut: JobDialogue, header: Header, frame: bytes, data: bytes = b"") -> bytes | None:
    """The response to a frame that comes where a continuation is due."""
    open_job(dut, header, data)
    start_ns = dut.timer.now_ns()
    response = dut.ask(frame)
    if response and dut.timer.now_ns() - start_ns > dut.rk512.least_response_ns:
        raise NotTestedError("the response took longer than the monitoring time, so the job may be over")
    return response


def long_fetch(dut: JobDialogue) -> Header:
    """A FETCH of two frames."""
    return dut.header(dut.readable(TWO_FRAMES).job(True, TWO_FRAMES))


def bad_byte_1(dut: JobDialogue) -> bytes | None:
    """Neither 00h nor FFh."""
    return dut.ask(b"\x55" + _sound(dut).first()[1:])


def bad_job_letter(dut: JobDialogue) -> bytes | None:
    """Neither A, O nor E."""
    return dut.ask(replace(_sound(dut), job=ord("Q")).first())


def other_job_in_continuation(dut: JobDialogue) -> bytes | None:
    """A SEND that goes on as a FETCH; or, where nothing may be written, the other way round without data."""
    if dut.rk512.writable:
        header = dut.header(dut.writable(TWO_FRAMES).job(False, TWO_FRAMES))
        return _inside_job(dut, header, replace(header, job=FETCH).continuation(), dut.text(FRAME_DATA))
    header = long_fetch(dut)
    return _inside_job(dut, header, replace(header, job=ord("Q")).continuation())


def bad_type(dut: JobDialogue) -> bytes | None:
    """Byte 4 names no area."""
    return dut.ask(replace(_sound(dut), area=ord("Q")).first())


def bad_flag_bit(dut: JobDialogue) -> bytes | None:
    """The flag that may be set, with 8 added to its bit: a DUT that masks the bit then sets no other."""
    flag = dut.rk512.flag_bit
    # Fh stands for no bit.
    if flag is None or flag[1] == 7:
        raise NotTestedError(
            'needs a coordination flag with bit 0 to 6 that may be set, such as flag = "100.6"'
        )
    command = replace(_sound(dut), flag_byte=flag[0], flag_bit=flag[1] + 8, cpu=dut.rk512.cpu).first()
    undo = dut.rig.undo.add(clear_flag, f"the flag M{dut.rk512.flag}", byte=flag[0], bit=flag[1])
    response = dut.ask(command)
    if response and response[3:4] != b"\0":
        undo.cancel()
    return response


def bad_cpu(dut: JobDialogue) -> bytes | None:
    """CPU 7."""
    return dut.ask(replace(_sound(dut), cpu=7).first())


def block_0(dut: JobDialogue) -> bytes | None:
    """The CPU 31xC never allows it."""
    if any(region.area is Area.DB and not region.block for region in dut.rk512.regions):
        raise NotTestedError("the DUT is declared to serve DB0")
    _sound(dut)
    return dut.ask(dut.header(Job(True, Area.DB, 0)).first())


def missing_block(dut: JobDialogue) -> bytes | None:
    """The one that the settings name."""
    if dut.rk512.missing_block is None:
        raise NotTestedError(
            "needs the number of a data block that the DUT lacks, such as missing_block = 99"
        )
    _sound(dut)
    return dut.ask(dut.header(Job(True, Area.DB, dut.rk512.missing_block)).first())


def beyond(dut: JobDialogue, in_block: bool, wholly: bool = False) -> bytes | None:
    """A FETCH over the end of an area, or `wholly` past it."""
    for region in dut.rk512.regions:
        unit = rk512.unit(region.area)
        end = -(-region.stop // unit)
        # A header reaches unit 255, and one frame 128 bytes from there.
        address = end if wholly else min(255, end - 1)
        count = end - address + 1
        if (region.area in BLOCKS) == in_block and address <= 255 and count * unit <= FRAME_DATA:
            _sound(dut)
            return dut.ask(replace(dut.header(region.job(True, 2)), address=address, count=count).first())
    kind = "a data block" if in_block else "an area other than a block"
    raise NotTestedError(f"needs {kind} in `areas` whose end a command can reach")


def wrong_length(dut: JobDialogue, extra: int) -> bytes | None:
    """A SEND of two words with `extra` bytes more, or fewer."""
    header = dut.header(dut.writable(8).job(False, 4))
    return dut.ask(header.first(dut.text(4 + extra)))


def continuation_without_job(dut: JobDialogue) -> bytes | None:
    """After a job that has ended."""
    return dut.ask(_sound(dut).continuation())


def first_frame_inside_job(dut: JobDialogue) -> bytes | None:
    """Where a continuation is due."""
    return _inside_job(dut, long_fetch(dut), dut.header().first())
