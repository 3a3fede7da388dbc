"""Faults of the watchdog, and PDUs sent out of turn."""

from collections.abc import Callable

from busbench.protocols.fsoe.pdu import Code, Command, Pdu
from busbench.protocols.fsoe.tables import WATCHDOG, Row, Send, State
from busbench.sim.fsoe.node import BUS_CYCLE_NS
from busbench.sim.fsoe.worlds import World
from busbench.sim.seeding import Seed, change, wrap
from busbench.units import MS
from busbench_conformance.fsoe.faults.rigs import BOTH, MASTER, SLAVE, faults

_WD_ROWS = "MSM-003 MSM-012 MSM-022 MSM-032 MSM-041 SSM-058"


def _scaled(factor: float) -> Seed:
    return wrap("engine.watchdog_ms", lambda time_ms: time_ms() and time_ms() * factor)


def _every_frame(action: Callable[[World], None]) -> Seed:
    def seed(world: World) -> None:
        def tick() -> None:
            if world.engine.end.state is State.DATA:
                action(world)
            world.clock.at(world.clock.now_ns() + 5 * BUS_CYCLE_NS, tick)

        tick()

    return seed


def _takes_repeats(world: World) -> None:
    world.engine.is_new = lambda pdu: True  # type: ignore[method-assign]
    world.node.poll()
    del world.engine.is_new


def _feeds_watchdog(world: World) -> None:
    world.engine.deadline_ns = world.clock.now_ns() + 100 * MS


def _sends_again(world: World) -> None:
    """Where the watchdog should end the wait, it sends its next data PDU."""
    engine = world.engine

    def advance(original: Callable[[int], Pdu | None], now_ns: int) -> Pdu | None:
        end = engine.end
        if end.state is not State.DATA or now_ns < (engine.deadline_ns or 0):
            return original(now_ns)
        chain = engine.chain._replace(sequence=end.sequence, previous=end.own_crc)
        engine.deadline_ns = None
        return chain.sign(engine.data_command, bytes(engine.sends), end.conn_id)[0]

    wrap("engine.advance", advance)(world)


def _watchdog_in_start_up(world: World) -> None:
    row = Row("PARA_WD", State.PARAMETER, WATCHDOG, (), Send.RESET, State.RESET, (Code.WD_EXPIRED,))
    world.engine.end.table[State.PARAMETER].append(row)
    wrap("engine.watchdog_ms", lambda time_ms: time_ms() or 100)(world)


def _stops_on_live_data(world: World) -> None:
    def watchdog_ms(original: Callable[[], float | None]) -> float | None:
        return None if world.node.written[0] == Command.PROCESS_DATA else original()

    wrap("engine.watchdog_ms", watchdog_ms)(world)


def _gives_up(world: World) -> None:
    """After two tries in a row it waits for the slave."""
    expiries = 0

    def fire(original: Callable[..., Pdu | None], row: Row, cause: Pdu | None, at_ns: int) -> Pdu | None:
        nonlocal expiries
        expiries = expiries + 1 if row.on == WATCHDOG else 0
        return original(row, cause, at_ns) if expiries <= 3 else None

    wrap("engine.fire", fire)(world)


FAULTS = [
    *faults("repeats-are-events", BOTH, _every_frame(_takes_repeats), "PDU-006", "PDU-00[78]"),
    *faults("repeats-feed-the-watchdog", BOTH, _every_frame(_feeds_watchdog), "PDU-006"),
    *faults("sends-out-of-turn", MASTER, _sends_again, "PDU-007", "PDU-006"),
    *faults("sends-out-of-turn", SLAVE, _sends_again, "PDU-008", "PDU-006"),
    *faults("slow-watchdog", MASTER, _scaled(1.2), "WDG-001"),
    *faults("slow-watchdog", SLAVE, _scaled(1.2), "WDG-002"),
    *faults("hasty-watchdog", MASTER, _scaled(0.5), "WDG-001 WDG-003"),
    *faults("hasty-watchdog", SLAVE, _scaled(0.5), "WDG-002 WDG-003"),
    *faults("no-watchdog", MASTER, change("engine.watchdog_ms", lambda: None), "WDG-001", _WD_ROWS),
    *faults("no-watchdog", SLAVE, change("engine.watchdog_ms", lambda: None), "WDG-002", _WD_ROWS),
    *faults("no-watchdog-on-process-data", MASTER, _stops_on_live_data, "MSM-041", "WDG-001"),
    *faults("no-watchdog-on-process-data", SLAVE, _stops_on_live_data, "SSM-058", "WDG-002"),
    *faults("watchdog-in-start-up", SLAVE, _watchdog_in_start_up, "WDG-004"),
    *faults(
        "fixed-watchdog", SLAVE, wrap("engine.watchdog_ms", lambda ms: ms() and 100), "WDG-005", "WDG-002"
    ),
    *faults("gives-up", MASTER, _gives_up, "WDG-006"),
]
