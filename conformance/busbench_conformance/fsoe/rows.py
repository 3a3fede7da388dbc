"""The requirements, and which of them stands for each row of the state tables."""

from pathlib import Path

from busbench.model.figures import TableFigure
from busbench.model.requirements import DEVICE, MASTER, load_requirements
from busbench.protocols.fsoe.tables import MASTER_TABLE, RESET, SLAVE_TABLE, Row, Send, due_text, named

REQUIREMENTS = load_requirements(Path(__file__).with_name("requirements.csv"))
ROWS = {MASTER: named(MASTER_TABLE), DEVICE: named(SLAVE_TABLE)}
#: By party and the transition's name, with which the requirement's text starts.
TRANSITION_IDS = {
    (requirement.parties[0], requirement.text.partition(":")[0]): name
    for name, requirement in REQUIREMENTS.items()
    if name.startswith(("FSOE-MSM-", "FSOE-SSM-"))
}
AS_REQUIRED, WRONG = "as required", "WRONG"
_ACKNOWLEDGES = {MASTER: "FSOE-RST-004", DEVICE: "FSOE-RST-003"}


def requirements_of(party: str, row: Row) -> list[str]:
    """The row's own requirement; and for the answer to a sound Reset, the general one too."""
    acknowledges = row.on == RESET and (row.send is Send.NEW_SESSION or row.codes == (0,))
    return [TRANSITION_IDS[party, row.name], *[_ACKNOWLEDGES[party]] * acknowledges]


def transitions_table(party: str, outcomes: list[tuple[Row, str]]) -> TableFigure:
    """Transitions that were exercised. The tables of one party are joined over a run."""
    return TableFigure(
        key=f"fsoe-transitions-{party}",
        title=f"Transitions exercised: {'master' if party == MASTER else 'slave'}",
        party=party,
        columns=["Transition", "Requirement", "From", "To", "Due", "Seen"],
        rows=[
            [row.name, TRANSITION_IDS[party, row.name], row.state.value, row.next.value, due_text(row), seen]
            for row, seen in outcomes
        ],
    )
