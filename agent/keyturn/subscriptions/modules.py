"""The YANG modules that subscriptions implement."""

from keyturn.engine.schema import Features

BASE = "ietf-subscribed-notifications"
PUSH = "ietf-yang-push"

MODULES: Features = {
    BASE: ("encode-json", "encode-xml", "replay", "subtree", "xpath"),
    PUSH: ("on-change",),
}
