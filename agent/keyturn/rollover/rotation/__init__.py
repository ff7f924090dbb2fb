"""Rollovers by policy. `calendar` and `decision` do no I/O and read no clock."""
