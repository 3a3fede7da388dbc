"""What the tests on a programmable supply share, whatever the protocol."""

from collections.abc import Callable, Sequence

from busbench.drivers.instruments import SUPPLY, Meter
from busbench.errors import NotTestedError
from busbench.model.judge import Case
from busbench.model.limits import Limit
from busbench.units import MS, SECOND, format_quantity
from pytest_busbench.rig import Rig

_RAMP_NS = 3 * SECOND
_READINGS = 5


class Cycler:
    """Switches the DUT's supply. It never raises the current limit that the user has set."""

    #: For the DUT's own capacitors, once the supply reads low.
    DISCHARGE_NS = 300 * MS

    def __init__(self, rig: Rig, limit_amps: float) -> None:
        self._supply, self._timer, self._limit_amps = rig.get(SUPPLY), rig.timer, limit_amps

    def switch_off(self) -> None:
        """Take the power away, and wait until it has gone."""
        self._supply.off()
        self._await(lambda volts: volts < 2, "the supply's output does not fall when it is off")
        self._timer.sleep(self.DISCHARGE_NS)

    def restart(self, volts: float, passing: float | None = None) -> tuple[int, int]:
        """Switch off and on. The output passed the voltage `passing` between the two times returned."""
        self.switch_off()
        before_ns = self._timer.now_ns()
        self._supply.set_output(volts, self._limit_amps)
        if passing is not None:
            self._await(lambda read: read >= min(passing, volts - 0.2), self._limited(volts))
        return before_ns, self._timer.now_ns()

    def is_limiting(self) -> bool:
        """Whether the current limit may be what sets the output."""
        amps, doubt = self._supply.measure_amps()
        return amps + doubt >= 0.98 * self._limit_amps

    def require_holding(self, volts: float) -> None:
        """Stop the test where the DUT did not get the voltage that it was meant to."""
        read, doubt = self._supply.measure_volts()
        if abs(read - volts) > doubt + 0.1 or self.is_limiting():
            raise NotTestedError(self._limited(volts))

    def judge_range(self, case: Case, ends: Sequence[float], works: Callable[[float], bool]) -> None:
        """The DUT must work at both ends. It fails only where it does not, twice, surely inside the range."""
        middle = sum(ends) / 2
        for volts in ends:
            name = f"works at {volts:g} V"
            if works(volts):
                case.check(name, True)
                continue
            doubt = self._supply.measure_volts()[1]
            inside = round(volts + (doubt if volts < middle else -doubt), 3)
            if works(inside):
                case.inconclusive(f"it works at {inside:g} V, but did not at {volts:g} V")
            elif works(middle):
                case.check(name, False, f"no sound communication at {volts:g} V, nor at {inside:g} V")
            else:
                raise NotTestedError(f"the DUT does not work after a restart even at {middle:g} V")

    def judge_current(self, case: Case, limit: Limit, meter: Meter | None, others_amps: float) -> None:
        """Judge the most of a few readings. Up to `others_amps` of them may not be the DUT's."""
        readings = []
        for _ in range(_READINGS):
            readings.append((meter or self._supply).measure_amps())
            self._timer.sleep(20 * MS)
        amps, doubt = max(readings)
        surely_over = limit.high is not None and amps - doubt - others_amps > limit.high
        if not surely_over and self.is_limiting():
            case.inconclusive(
                f"the supply limits at {format_quantity(self._limit_amps, 'A')}; raise current_limit"
            )
        elif amps <= doubt:
            case.unfit("the instrument reads no current, so the DUT is not fed through it")
        elif not surely_over and limit.high is not None and amps - doubt > limit.high:
            case.inconclusive(f"{format_quantity(amps, 'A')} may include the adapter's current; add a meter")
        else:
            case.measure(limit, amps, doubt)

    def _await(self, reached: Callable[[float], bool], otherwise: str) -> None:
        deadline_ns = self._timer.now_ns() + _RAMP_NS
        while True:
            late = self._timer.now_ns() > deadline_ns
            if reached(self._supply.measure_volts()[0]):
                return
            if late:
                raise NotTestedError(otherwise)
            self._timer.sleep(5 * MS)

    def _limited(self, volts: float) -> str:
        return f"the supply does not hold {volts:g} V within current_limit = {self._limit_amps:g} A"
