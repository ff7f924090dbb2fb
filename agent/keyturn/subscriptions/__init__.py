"""Notifications for subscribers: event streams (RFC 5277, 8639) and YANG-Push (RFC 8641)."""
