"""One connection, as the checks go through it."""

import numpy as np

from busbench.model.judge import Case, Judge
from busbench.protocols.fsoe.messages import PARTIES, Connection
from busbench.traces import Source
from busbench_conformance.fsoe.settings import FsoeSettings


class Scope:
    """Gives cases that name the connection, where a capture holds several."""

    def __init__(self, judge: Judge, connection: Connection, settings: FsoeSettings, several: bool) -> None:
        self.judge, self.connection = judge, connection
        self.settings = settings if connection.described else FsoeSettings()
        self._node = f"connection {connection.conn_id} ({connection.place})" if several else ""

    def on(self, requirement: str, side: Source) -> Case:
        """The case of a requirement, by its id without the protocol's prefix or with it."""
        return self.judge.on(f"FSOE-{requirement.removeprefix('FSOE-')}", PARTIES[side], self._node)

    def held(self, requirement: str, side: Source, rule: str, count: int) -> None:
        """A rule held in this many cases."""
        if count:
            self.on(requirement, side).check_all(rule, np.ones(count, bool), str)
