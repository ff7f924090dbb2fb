"""A rollover whose phases run on an engine of the operator's, from several controllers."""
