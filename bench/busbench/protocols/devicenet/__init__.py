"""DeviceNet (IEC 62026-3): codec, node and scanner engines, and the passive decoder."""
