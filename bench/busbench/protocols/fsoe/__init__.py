"""Safety over EtherCAT (IEC 61784-3-12): the safety PDU, both state tables, and their passive reading."""
