"""The recurrences, as functions of arrays."""
