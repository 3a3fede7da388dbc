"""A run record shown as console text, PDF, HTML, CSV or JUnit XML. Nothing here judges."""
