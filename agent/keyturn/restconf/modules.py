"""The YANG modules that the RESTCONF server implements."""

from keyturn.engine.schema import Features

MODULES: Features = {
    "ietf-restconf": (),
    "ietf-restconf-monitoring": (),
    "ietf-restconf-subscribed-notifications": (),
    "ietf-yang-patch": (),
    "ietf-origin": (),
}
