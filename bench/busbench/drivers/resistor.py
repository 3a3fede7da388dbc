"""A resistor that the user has wired in. It loads a pulse that is too short for an electronic load."""

from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

from busbench.drivers.equipment import Ability, Driver, Equipment
from busbench.settings import Table
from busbench.units import parse_quantity


class ResistorTable(Table):
    """The rig file keys of `resistor`."""

    ohms: Annotated[float, BeforeValidator(partial(parse_quantity, unit="ohm")), Field(gt=0)]
    #: In per cent.
    tolerance: Annotated[float, BeforeValidator(partial(parse_quantity, unit="%")), Field(gt=0, le=20)] = 5.0


class Resistor(Equipment):
    """Only its value is known; nothing can show that it is there."""

    def __init__(self, table: ResistorTable) -> None:
        self.abilities = frozenset({RESISTOR})
        self.ohms, self.part = table.ohms, table.tolerance / 100
        self.model = f"{table.ohms:g} ohm, {table.tolerance:g} %"
        self.notes = ("Declared in the rig file.",)


RESISTOR = Ability[Resistor]("resistor", "a resistor")
DRIVERS = [Driver("resistor", ResistorTable, lambda table, timer: Resistor(table), frozenset({RESISTOR}))]
