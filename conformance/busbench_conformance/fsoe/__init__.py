"""FSoE conformance."""
