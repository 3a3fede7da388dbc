"""The OWEN protocol: frames, values, both engines and the passive decoder."""
