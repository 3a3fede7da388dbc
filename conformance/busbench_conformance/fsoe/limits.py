"""How the expiry of a watchdog is judged. The standard gives T_WD, and no tolerance for it."""

from dataclasses import dataclass

from busbench.model.judge import Case
from busbench.model.limits import Basis, Limit
from busbench.units import MS, SECOND, format_quantity
from busbench_conformance.fsoe.settings import FsoeSettings

#: The bench's own margin, where the DUT declares none: the larger of these. A miss is a warning.
MARGIN_SHARE, MARGIN_S = 0.1, 10e-3
#: With a short T_WD, the fixed margin must not let a watchdog pass that expires at once, or at twice T_WD.
MOST_SHARE = 0.25
#: Past this share of T_WD, plus twice the DUT's usual reply time, no delay or clock explains a miss.
GROSS_SHARE = 0.2
_ON_TIME = "the watchdog expires at T_WD"


@dataclass(frozen=True)
class Watchdog:
    """The watchdog of one party. Times run from its last new PDU, as seen on the bus."""

    settings: FsoeSettings
    time_ms: int
    #: How long it usually takes to answer, which bounds its internal cycle.
    reply_ns: float

    @property
    def limit(self) -> Limit:
        """T_WD with the declared tolerance, or else with the bench's margin."""
        time_s, declared = self.time_ms / 1000, self.settings.watchdog_tolerance
        margin = declared or max(MARGIN_SHARE * time_s, min(MARGIN_S, MOST_SHARE * time_s))
        whose = "the declared tolerance" if declared else "a margin of the bench's own"
        return Limit(
            f"Watchdog expiry (T_WD {self.time_ms} ms)",
            "s",
            max(0.0, time_s - margin),
            time_s + margin,
            basis=Basis.DECLARED if declared else Basis.ADVISORY,
            note=f"from the party's last new PDU; T_WD with {whose}, since the standard gives none",
        )

    @property
    def gross_ns(self) -> float:
        """A miss by more than this is a failure, even without a declared tolerance."""
        limit = self.limit
        margin_ns = (limit.high or 0) * SECOND - self.time_ms * MS
        if limit.basis is Basis.DECLARED:
            return margin_ns
        return max(margin_ns, GROSS_SHARE * self.time_ms * MS + 2 * self.reply_ns)

    def expired(self, case: Case, waited_ns: float, doubt_ns: float, at: int | None = None) -> None:
        """It expired after this long."""
        case.measure_time(self.limit, waited_ns, doubt_ns, at)
        if (
            self.limit.basis is Basis.ADVISORY
            and abs(waited_ns - self.time_ms * MS) - doubt_ns > self.gross_ns
        ):
            told = f"the watchdog of {self.time_ms} ms expired after {_ms(waited_ns)}"
            case.check(_ON_TIME, False, told + self._allowance, at=at)

    def ran_on(self, case: Case, waited_ns: float, doubt_ns: float, at: int | None = None) -> None:
        """It had not expired after this long."""
        limit = self.limit
        if waited_ns - doubt_ns > (limit.high or 0) * SECOND:
            gross = limit.basis is Basis.ADVISORY and waited_ns - doubt_ns - self.time_ms * MS > self.gross_ns
            told = f"the watchdog of {self.time_ms} ms had not expired after {_ms(waited_ns)}"
            told += self._allowance * gross
            case.check(_ON_TIME, False, told, at=at, basis=Basis.STANDARD if gross else limit.basis)

    @property
    def _allowance(self) -> str:
        """What fails is the standard's T_WD. The margin only excuses, and must not read as the standard's."""
        return f" (the standard gives no tolerance; the bench's own allowance is {_ms(self.gross_ns)})"


def _ms(time_ns: float) -> str:
    return format_quantity(time_ns / SECOND, "s")
