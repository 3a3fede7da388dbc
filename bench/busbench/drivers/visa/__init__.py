"""SCPI instruments on PyVISA. The dialect is chosen from the instrument's identity."""

from collections.abc import Callable, Sequence
from typing import Any

from busbench.drivers.equipment import Driver, Equipment
from busbench.drivers.timer import Timer
from busbench.drivers.visa import keysight, power, rigol, siglent, tektronix
from busbench.drivers.visa.dialect import Dialect
from busbench.drivers.visa.link import Link, VisaTable
from busbench.drivers.visa.scope import ScopeTable, VisaScope
from busbench.errors import InputError, choices

SCOPES: tuple[type[Dialect], ...] = (
    rigol.Ds1000z,
    rigol.Mso5000,
    rigol.Dho,
    siglent.Xe,
    siglent.XPlus,
    siglent.Hd,
    keysight.InfiniiVision,
    tektronix.Mdo,
    tektronix.Mso,
)


def _opener(
    dialects: Sequence[Any], build: Callable[[Link, Any, Any], Equipment]
) -> Callable[[VisaTable, Timer], Equipment]:
    """Each dialect has a `name`, and a `pattern` for the identity."""
    named = {dialect.name: dialect for dialect in dialects}

    def open_instrument(table: VisaTable, timer: Timer) -> Equipment:
        if table.dialect is not None and table.dialect.lower() not in named:
            raise InputError(
                f"{table.resource}: no dialect '{table.dialect}'. {choices(table.dialect, named)}"
            )
        link = Link(table, timer)
        try:
            fitting = (dialect for dialect in dialects if link.identity.fits(dialect.pattern))
            dialect = named[table.dialect.lower()] if table.dialect else next(fitting, None)
            if dialect is None:
                raise link.error(
                    f"is not a model that this driver knows.\nCheck 'resource', or set 'dialect' to the one "
                    f"that it speaks: {', '.join(named)}."
                )
            return build(link, dialect, table)
        except BaseException:
            link.close()
            raise

    return open_instrument


def _scope(link: Link, dialect: type[Dialect], table: ScopeTable) -> VisaScope:
    return VisaScope(dialect(link), table)


DRIVERS: list[Driver[Any]] = [
    Driver("visa-scope", ScopeTable, _opener(SCOPES, _scope), VisaScope.abilities),
    Driver(
        "visa-supply",
        power.SupplyTable,
        _opener(power.SUPPLIES, power.VisaSupply),
        power.VisaSupply.abilities,
    ),
    Driver("visa-load", power.LoadTable, _opener(power.LOADS, power.VisaLoad), power.VisaLoad.abilities),
    Driver("visa-meter", power.MeterTable, _opener(power.METERS, power.VisaMeter), power.VisaMeter.abilities),
]
