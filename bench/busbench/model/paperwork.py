"""What a laboratory adds to a run to make it a test report (ISO/IEC 17025:2017, 7.8.2.1)."""

from busbench.model.figures import Stored


class Lab(Stored):
    """Who tested."""

    name: str = ""
    address: str = ""
    #: Where the work was done.
    location: str = ""
    #: A PNG image, in Base64.
    logo: str = ""


class Customer(Stored):
    """Who asked for the test."""

    name: str = ""
    contact: str = ""


class Item(Stored):
    """The DUT as it was handed in."""

    description: str = ""
    manufacturer: str = ""
    model: str = ""
    serial: str = ""
    hardware: str = ""
    firmware: str = ""
    condition: str = ""
    received: str = ""
    sampled: str = ""


class ReportInfo(Stored):
    """The report as a controlled document."""

    #: The lab's own; without it the report goes by the record's id.
    number: str = ""
    issued: str = ""
    #: The dates of testing, where they are not those of the run: a replay may come long after its capture.
    tested: str = ""
    method: str = ""
    deviations: str = ""
    sampling: str = ""
    environment: str = ""
    #: Results that came from outside providers.
    external: str = ""
    #: The number of the report that this one replaces.
    replaces: str = ""
    opinions: str = ""


class Authoriser(Stored):
    """Who releases the report."""

    name: str = ""
    function: str = ""


class Waiver(Stored):
    """Somebody's decision to accept a result. It changes no verdict."""

    requirement: str
    name: str
    reason: str
    #: Empty for both.
    party: str = ""
