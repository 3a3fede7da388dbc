"""Simulated FSoE devices behind an EtherCAT slave controller."""
