"""Data fields against the types of the profile: formats, modifiers and exceptions."""

from decimal import Decimal

from busbench.model.limits import Basis
from busbench.protocols.owen import formats
from busbench.protocols.owen.formats import CLOCKS, DECIMALS, FLOATS, INTEGERS, UNITS, Kind, SizeError
from busbench.protocols.owen.frames import Frame
from busbench.protocols.owen.master import is_error_reply
from busbench.protocols.owen.messages import Message
from busbench.protocols.owen.parameters import MANDATORY, N_ERR, Parameter, Reading, is_normal
from busbench.traces import Source
from busbench.units import MS, SECOND, hex_text
from busbench_conformance.owen.checks.exchanges import check_last_error
from busbench_conformance.owen.checks.frames import HIGH_FIRST
from busbench_conformance.owen.checks.scene import Scene

_RULES = {
    **dict.fromkeys(FLOATS, ("DAT-001", "a float has 4 or 3 bytes")),
    **dict.fromkeys(DECIMALS, ("DAT-002", "a decimal has a sign, an exponent and a mantissa")),
    **dict.fromkeys(CLOCKS, ("DAT-003", "a clock value's descriptor fits its length")),
    **dict.fromkeys(INTEGERS, ("DAT-005", "an integer has its size, and only BCD digits if it is BCD")),
    Kind.STRING: ("DAT-006", "a string is 1 to 15 bytes of Windows-1251"),
}
_INDEX_LAST = "an indexed parameter ends with its index"
_NO_INDEX = "an operational parameter has no index"
_STAMP = "the value is followed by its time stamp"
_EXCEPTION = "an exception starts with F, and cannot pass for a value"
#: Time stamps wrap after this many hundredths.
_WRAP = 1 << 16
#: This many different values hardly all fit their range backwards by chance.
_SEVERAL = 4


def check_data(scene: Scene) -> None:
    """Judge what each party put into a data field itself. An acknowledgement only copies."""
    stamps: dict[tuple[int, int], list[tuple[Message, int]]] = {}
    numbers: dict[tuple[Source, int, int], list[tuple[Message, Reading]]] = {}
    for message, frame in scene.sound:
        catalog = scene.traffic.catalog(message)
        parameter, name = catalog.get(frame.hash), catalog.name(frame.hash)
        asked = message.request.frame if message.request else None
        if parameter is None or parameter.type is Kind.COMMAND:
            continue
        if message.source is Source.MASTER and frame.ask:
            _check_read(scene, message, frame, name, parameter)
            continue
        answers_read = asked and asked.ask and asked.hash == frame.hash and not is_error_reply(asked, frame)
        if not frame.data or frame.ask or (message.source is Source.DEVICE and not answers_read):
            continue
        if frame.hash == N_ERR and answers_read:
            check_last_error(scene, message, frame)
        elif parameter.type in _RULES:
            reading = parameter.unpack(frame.data, reply=message.source is Source.DEVICE)
            if _check_modifiers(scene, message, frame, name, parameter, reading):
                _check_value(scene, message, name, parameter, reading)
                if reading.value is not None and _has_range(name, parameter):
                    key = message.source, frame.field, frame.hash
                    numbers.setdefault(key, []).append((message, reading))
            if reading.stamp is not None and reading.value is not None and message.source is Source.DEVICE:
                stamps.setdefault((frame.field, frame.hash), []).append((message, reading.stamp))
    for (_, _, hash_), readings in numbers.items():
        _check_byte_order(scene, scene.settings.catalog.name(hash_), readings)
    for (_, hash_), seen in stamps.items():
        _check_stamps(scene, seen, scene.settings.catalog.get(hash_))


def _check_read(scene: Scene, message: Message, frame: Frame, name: str, parameter: Parameter) -> None:
    if len(frame.data) not in (0, 2):
        return
    if parameter.indices:
        scene.rule("DAT-008", message, _INDEX_LAST, frame.data, f"a read of {name} without its index")
        index, turned = (int.from_bytes(frame.data, order) for order in ("big", "little"))
        if index not in parameter.index_set and turned in parameter.index_set and frame.data:
            scene.rule("FRM-006", message, HIGH_FIRST, False, f"the index of {name} comes low byte first")
    elif parameter.operational:
        scene.rule("DAT-010", message, _NO_INDEX, not frame.data, f"a read of {name} with an index")


def _fits(parameter: Parameter, data: bytes) -> bool:
    try:
        parameter.decode(data)
    except formats.MalformedError:
        return False
    return True


def _check_modifiers(
    scene: Scene, message: Message, frame: Frame, name: str, parameter: Parameter, reading: Reading
) -> bool:
    """Whether index and time stamp are as they should be, so that the value can be judged."""
    text = f"{name} with the data {hex_text(frame.data)}"
    missized = isinstance(reading.problem, SizeError)
    # Two bytes more or fewer would make a value: then it is a modifier that is wrong.
    lacks = missized and _fits(
        parameter, frame.data[: len(frame.data) - 2 * (bool(parameter.indices) and parameter.time)]
    )
    if parameter.indices:
        asked = message.request.frame if message.request else None
        ok = not lacks and reading.index is not None
        if asked and len(asked.data) == 2 and not frame.data.endswith(asked.data):
            ok &= not frame.data.startswith(asked.data)
        if not scene.rule("DAT-008", message, _INDEX_LAST, ok, text):
            return False
    if reading.exception is not None:
        return True
    if parameter.time and message.source is Source.DEVICE and lacks:
        return scene.rule("DAT-007", message, _STAMP, False, text)
    if parameter.operational:
        extra = missized and len(reading.data) > 2 and _fits(parameter, reading.data[:-2])
        if extra or not missized:
            return scene.rule("DAT-010", message, _NO_INDEX, not extra, text)
    return True


def _check_value(scene: Scene, message: Message, name: str, parameter: Parameter, reading: Reading) -> None:
    requirement, rule = _RULES[parameter.type]
    value, text = reading.value, f"{name} = {hex_text(reading.data)}"
    if (
        parameter.operational
        and message.source is Source.DEVICE
        and _is_exception(scene, message, text, parameter, reading)
    ):
        return
    if (
        not scene.rule(requirement, message, rule, value is not None, f"{text}: {reading.problem}")
        or value is None
    ):
        return
    if isinstance(value, formats.ClockValue):
        wrong = [f"{unit} {field}" for unit, field in value.named()[1:] if field > UNITS[unit]]
        scene.rule("DAT-004", message, "clock fields are in range", not wrong, f"{text}: {', '.join(wrong)}")
    elif isinstance(value, str):
        _check_string(scene, message, name, parameter, reading.data)
    elif isinstance(value, Decimal):
        point = reading.data[0] >> 4 & 7
        if parameter.point is None:
            scene.rule(requirement, message, "it has at most 3 places", point <= 3, text, Basis.ADVISORY)
        else:
            problem = f"{text} has {point} places, and the profile says {parameter.point}"
            scene.rule(requirement, message, "its point is fixed", point == parameter.point, problem)


def _has_range(name: str, parameter: Parameter) -> bool:
    bounded = None not in (parameter.min, parameter.max)
    return bounded and name not in MANDATORY and (parameter.type in FLOATS or parameter.type in INTEGERS)


def _check_byte_order(scene: Scene, name: str, readings: list[tuple[Message, Reading]]) -> None:
    """A value out of range is inside it, turned round, one time in ten. So all are weighed together."""
    parameter = scene.settings.catalog[name]
    distinct = {reading.data: (message, reading.value) for message, reading in reversed(readings)}
    odd: dict[bytes, Message] = {}
    against = 0
    for data, (message, value) in distinct.items():
        turned = parameter.decode(data[::-1]) if _fits(parameter, data[::-1]) else None
        if (
            turned is None
            or not parameter.holds(turned)
            or (isinstance(turned, float) and 0 < abs(turned) < 1e-6)
        ):
            against += 1
        elif value is not None and not parameter.holds(value):
            odd[data] = message
    if against > len(distinct) / 10:
        return
    for data, message in odd.items():
        # A device keeps its settings in range. A measurement may leave it, and a master may write anything.
        sure = len(odd) >= _SEVERAL or (message.source is Source.DEVICE and not parameter.operational)
        problem = f"{name} = {hex_text(data)} is in its range only if read low byte first"
        scene.rule("FRM-006", message, HIGH_FIRST, False, problem, Basis.DECLARED if sure else Basis.ADVISORY)


def _is_exception(scene: Scene, message: Message, text: str, parameter: Parameter, reading: Reading) -> bool:
    """Judge an operational reply that is an exception, or seems meant as one."""
    data, value = reading.data, reading.value
    if reading.exception is not None:
        scene.rule("EXC-002", message, _EXCEPTION, True, "")
        if parameter.type in INTEGERS:
            ok = len(data) >= 4 and (reading.stamp is not None) == parameter.time
            whole = hex_text(message.frame.data if message.frame else data)
            rule = "an integer's exception has 4 bytes or more, and keeps the time stamp"
            scene.rule("EXC-003", message, rule, ok, f"the exception {whole}")
        return True
    if isinstance(reading.problem, SizeError) and parameter.type in FLOATS and len(data) < 3:
        return not scene.rule("EXC-002", message, _EXCEPTION, False, f"{text} is no value, and lacks the F")
    if value is not None and data[0] >= 0xF0 and parameter.type is Kind.UINT and not parameter.holds(value):
        problem = f"{text} is out of range and starts with F, yet a master takes it for {value}"
        return not scene.rule("EXC-002", message, _EXCEPTION, False, problem, Basis.DECLARED)
    if value is not None and not is_normal(value) and parameter.type not in DECIMALS:
        problem = f"{text} is beyond the normal range, so a master takes it for a faulty packet"
        scene.rule("EXC-002", message, "a value lies within 2 000 000 000", False, problem, Basis.ADVISORY)
    return False


def _check_string(scene: Scene, message: Message, name: str, parameter: Parameter, data: bytes) -> None:
    text = data[::-1].decode("cp1251")
    # Cyrillic in UTF-8 is pairs that no text in Windows-1251 has.
    utf8 = any(_is_cyrillic_utf8(each) for each in (data, data[::-1]))
    scene.rule("DAT-006", message, "it is not UTF-8", not utf8, f"{name} = {hex_text(data)} is UTF-8")
    due = None if parameter.value is None or parameter.writable else str(parameter.value)
    if due is not None and due != due[::-1] and due in (text.strip(), text[::-1].strip()):
        problem = f'{name} reads "{text}": its first character came first'
        scene.rule("DAT-006", message, "its last character comes first", due == text.strip(), problem)
    elif not utf8:
        mend = "" if parameter.writable else "; it needs the text as `value` in the profile"
        scene.on("DAT-006", message.source).skipped(f"the order of characters in {name} is not judged{mend}")


def _is_cyrillic_utf8(data: bytes) -> bool:
    try:
        wide = [character for character in data.decode() if not character.isascii()]
    except UnicodeDecodeError:
        return False
    return len(wide) > 1 and all("А" <= character <= "я" for character in wide)


def _check_stamps(scene: Scene, seen: list[tuple[Message, int]], parameter: Parameter | None) -> None:
    """Stamps must keep pace with the capture's clock. Each may be as old as the parameter's period."""
    stream, case = scene.traffic.stream, scene.on("DAT-007", Source.DEVICE)
    first, origin = seen[0]
    judged = False
    for message, stamp in seen[1:]:
        passed = message.time_ns - first.time_ns
        slack = (parameter.period if parameter else 0) * SECOND + 0.02 * passed + 70 * MS
        slack += float(stream.uncertainty(first.places[0], message.places[0]))
        counted = (stamp - origin) % _WRAP * 10 * MS
        if passed < 3 * slack:
            continue
        if passed < 300 * SECOND:
            text = f"its time stamp moved by {counted / SECOND:.2f} s in {passed / SECOND:.2f} s"
            scene.rule(
                "DAT-007", message, "time stamps count hundredths", abs(counted - passed) <= slack, text
            )
            judged = True
        first, origin = message, stamp
    if not judged:
        case.not_tested("needs two readings that lie several measuring periods apart")
