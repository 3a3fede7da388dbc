"""What the sender of a block owes: the handshake, the form of the block, and its pace."""

from busbench.protocols.siemens.block import CONTROL_NAMES, DLE, NAK, STX, character_name
from busbench.protocols.siemens.characters import Span
from busbench.protocols.siemens.decoder import LinkTraffic
from busbench.protocols.siemens.exchanges import Attempt, Block, View, earliest
from busbench_conformance.siemens import limits
from busbench_conformance.siemens.checks.clerk import Clerk, duration

_OPENS = "data follows STX and the partner's DLE"
_ENDS = "the block ends with DLE ETX, and in 3964R one BCC"
_BCC_ONCE = "a BCC that equals a control character is sent once"
_MISSING_ROWS = "the log leaves out rows of the handshake"


def check(traffic: LinkTraffic, clerk: Clerk) -> None:
    """Judge each attempt's sender."""
    for attempt in traffic.attempts:
        block = attempt.block
        if traffic.view is View.BOTH and attempt.clear:
            _handshake(traffic, attempt, clerk)
            if attempt.orderly and traffic.chars.is_a(attempt.answer, DLE):
                _pace(traffic, attempt, clerk)
        elif block and attempt.stx is None:
            clerk.on("3964-002", attempt.party).not_tested(_MISSING_ROWS)
        if block is None:
            continue
        trusted = attempt.clear and attempt.orderly
        if block.sound or (trusted and block.reader.complete and _has_its_start(traffic, attempt)):
            _form(traffic, attempt, block, clerk)
            if block.sound and (traffic.view is not View.BOTH or not trusted):
                _gaps(traffic, block, clerk)
        elif trusted and traffic.view is not View.BOTH and block.last + 1 < len(traffic.chars):
            reason = "a block has no end; the log may lack its rest, or the partner's NAK that stopped it"
            for row in ("3964-007", "3964-008")[: 1 + traffic.expected.bcc]:
                clerk.doubt(row, attempt.party, reason, block.last)


def _has_its_start(traffic: LinkTraffic, attempt: Attempt) -> bool:
    """A sender that was cut in on may have left its block for another."""
    return attempt.cut_in is None and (attempt.stx is not None or traffic.chars.in_rows)


def _handshake(traffic: LinkTraffic, attempt: Attempt, clerk: Clerk) -> None:
    chars, party, block = traffic.chars, attempt.party, attempt.block
    if block is None or not attempt.orderly:
        return
    if chars.is_a(attempt.answer, DLE):
        clerk.check("3964-002", party, _OPENS, True, "", block.first)
    elif traffic.gappy:
        clerk.on("3964-002", party).unfit(_MISSING_ROWS)
    elif attempt.stx is not None:
        answer = "no answer" if attempt.answer is None else character_name(chars.values[attempt.answer])
        clerk.fail("3964-002", party, _OPENS, f"data was sent though STX had {answer}", block.first)
    elif chars.is_a(attempt.reply, NAK):
        clerk.fail("3964-002", party, _OPENS, "a block was sent without STX", block.first)
    elif block.sound:
        clerk.doubt("3964-002", party, "a block has no STX before it; the log may lack that row", block.first)


def _form(traffic: LinkTraffic, attempt: Attempt, block: Block, clerk: Clerk) -> None:
    chars, party, reader = traffic.chars, block.party, block.reader
    repeated = chars.is_a(block.first, STX) or (reader.bcc_wrong and reader.bcc == STX)
    if traffic.view is not View.BOTH and not reader.sound and repeated:
        reason = "a faulty block starts or ends with 02h, which may be a new STX after an unlogged NAK"
        clerk.doubt("3964-008", party, reason, block.first)
        return
    if block.damaged is not None:
        clerk.on("3964-008", party).unfit("the block has a damaged character")
        return
    if block.lone_dle is not None:
        seen = f"DLE is followed by {character_name(chars.values[block.lone_dle])}"
        clerk.fail("3964-006", party, "each 10h in the data is doubled", seen, block.lone_dle)
    elif DLE in reader.data and not reader.bcc_wrong:
        clerk.check("3964-006", party, "each 10h in the data is doubled", True, "", block.first)
    added = attempt.surplus
    special = reader.bcc in CONTROL_NAMES and not reader.bcc_wrong
    if added is not None and special and chars.values[added] == reader.bcc:
        clerk.fail("3964-009", party, _BCC_ONCE, f"the BCC {reader.bcc:02X}h was sent twice", added)
    elif added is not None:
        hint = "; is it 3964R, with bcc = true?" * (reader.bcc is None and chars.values[added] == reader.due)
        clerk.fail(
            "3964-007", party, _ENDS, f"{character_name(chars.values[added])} follows the end{hint}", added
        )
    else:
        clerk.check("3964-007", party, _ENDS, True, "", block.last)
        if special and attempt.accepted:
            clerk.check("3964-009", party, _BCC_ONCE, True, "", block.last)
    if reader.bcc is not None:
        seen = f"the BCC is {reader.bcc:02X}h, and {reader.due:02X}h is right"
        clerk.check("3964-008", party, "the BCC is right", not reader.bcc_wrong, seen, block.last)
    clerk.count("3964-012", party, limits.BLOCK_LENGTH, reader.length, block.first)


def _gaps(traffic: LinkTraffic, block: Block, clerk: Clerk) -> None:
    limit = limits.at_most("gap inside a block", traffic.expected.character_delay_ns)
    delay_ns = traffic.expected.character_delay_ns
    if block.rows > 1 and (block.unstamped is None or block.gap.high > delay_ns):
        clerk.gap("3964-005", block.party, limit, block.gap, block.gap_after)
    elif block.unstamped is not None:
        # A row has one stamp, so all that is known is that its gaps end before the next row.
        hidden = traffic.chars.hidden_gap(block.unstamped)
        if block.rows == 1 and hidden.high + traffic.chars.character_ns < delay_ns:
            clerk.gap("3964-005", block.party, limit, hidden, block.first)
        else:
            clerk.on("3964-005", block.party).unfit("the log has one time stamp for several characters")


def _pace(traffic: LinkTraffic, attempt: Attempt, clerk: Clerk) -> None:
    """The time to the first character, the gaps, and a block that just stops."""
    chars, party, block, delay_ns = (
        traffic.chars,
        attempt.party,
        attempt.block,
        traffic.expected.character_delay_ns,
    )
    assert attempt.answer is not None
    # A sender that is cut in on may pause.
    waited: Span | None = None
    if attempt.cut_in is not None:
        waited = chars.pause(attempt.before_cut, attempt.cut_in)
        bare = block is not None and block.reader.ended and not block.reader.complete
        if bare and block and chars.is_a(attempt.cut_in, DLE) and attempt.before_cut == block.last:
            if chars.pause(block.last, chars.next_from(party, block.last)).low > delay_ns or clerk.lives_on(
                party, block.last
            ):
                clerk.fail(
                    "3964-007",
                    party,
                    _ENDS,
                    "no BCC follows DLE ETX; is it 3964, with bcc = false?",
                    block.last,
                )
            return
        if waited.low < earliest(delay_ns):
            return
    if block:
        limit = limits.at_most("time from DLE to the block", delay_ns)
        clerk.gap("3964-004", party, limit, chars.pause(attempt.answer, block.first), block.first)
        _gaps(traffic, block, clerk)
    if block and (block.reader.complete or block.last > attempt.before_cut):
        return
    quiet = chars.pause(attempt.before_cut, chars.next_from(party, attempt.before_cut))
    if waited is None and quiet.low <= delay_ns:
        return
    lapse = duration((waited or quiet).value)
    if block is None:
        clerk.silence("3964-004", party, "a block follows DLE", f"no block came in {lapse}", attempt.answer)
    else:
        seen = "no BCC follows DLE ETX" if block.reader.ended else "the block stops without DLE ETX"
        clerk.silence("3964-007", party, _ENDS, seen, block.last)
