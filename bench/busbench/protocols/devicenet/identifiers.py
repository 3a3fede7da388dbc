"""The CAN identifiers of DeviceNet (5.1.2, Figure 3, Tables 8 and 13)."""

RATES = (125_000, 250_000, 500_000)
MACS = range(64)

#: Message IDs of group 1.
MULTICAST_RESPONSE, PRODUCTION, STROBE_RESPONSE, POLL_RESPONSE = 0xC, 0xD, 0xE, 0xF
#: Message IDs of group 2.
STROBE, MULTICAST, PRODUCTION_ACK, RESPONSE, REQUEST, POLL, UNCONNECTED, DUPLICATE = range(8)
#: Message IDs of group 3.
UCMM_RESPONSE, UCMM_REQUEST = 5, 6
#: The identifiers of the offline set.
FAULTED_RESPONSE, FAULTED_REQUEST, OWNERSHIP_RESPONSE, OWNERSHIP_REQUEST = range(0x7EC, 0x7F0)

#: The group select of an Open request (Table 2), and the message IDs that a connection may take.
GROUP_SELECT = {1: 0, 2: 1, 3: 3}
SELECTED_GROUP = {select: group for group, select in GROUP_SELECT.items()}
FREE_IDS = {1: range(16), 2: range(6), 3: range(5)}


def identifier(group: int, message: int, mac: int) -> int:
    """The identifier of a message ID of group 1, 2 or 3."""
    if group == 2:
        return 0x400 | mac << 3 | message & 7
    return (message << 6 | mac) if group == 1 else 0x600 | (message & 7) << 6 | mac


def split(number: int) -> tuple[int, int, int]:
    """Group, message ID and MAC ID. Group 4 has no MAC ID (-1), and an invalid identifier no group (0)."""
    if number < 0x400:
        return 1, number >> 6, number & 63
    if number < 0x600:
        return 2, number & 7, number >> 3 & 63
    if number < 0x7C0:
        return 3, number >> 6 & 7, number & 63
    return 4 if number < 0x7F0 else 0, number - 0x7C0, -1


def connection_ids(group: int, client: int, server: int, asked: int, given: int) -> tuple[int, int]:
    """The client's and the server's identifier after an Open (Tables 3 and 4).

    `asked` is the request's source message ID, and `given` the response's octet of two message IDs.
    """
    request = identifier(2, given >> 4, server) if group == 2 else identifier(group, asked, client)
    return request, identifier(group, given & 15, server)
