"""The XML that the demonstration sends."""

from .node import HOST

CHAIN = "fabric"


def key(key_id: int, secret: str, send_from: str | None = None) -> str:
    """Return a key that is accepted at once, and sent at once or from a given time."""
    send = f"<start-date-time>{send_from}</start-date-time>" if send_from else "<always/>"
    return f"""
<key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain">
  <key-chain>
    <name>{CHAIN}</name>
    <key>
      <key-id>{key_id}</key-id>
      <lifetime>
        <send-lifetime>{send}</send-lifetime>
        <accept-lifetime><always/></accept-lifetime>
      </lifetime>
      <crypto-algorithm>hmac-sha-256</crypto-algorithm>
      <key-string><keystring>{secret}</keystring></key-string>
    </key>
  </key-chain>
</key-chains>"""


def link(name: str, level: int, rx_port: int, tx_port: int, flood_port: int) -> str:
    """Return a RIFT node with one loopback interface, which is bound to the chain."""
    return f"""
<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">
  <interface>
    <name>link0</name>
    <type xmlns:ianaift="urn:ietf:params:xml:ns:yang:iana-if-type">ianaift:other</type>
  </interface>
</interfaces>
<rift xmlns="urn:keyturn:yang:rift">
  <system-id>{100 + level}</system-id>
  <name>{name}</name>
  <configured-level>{level}</configured-level>
  <interface>
    <name>link0</name>
    <transport>
      <lie-rx-address>{HOST}</lie-rx-address>
      <lie-tx-address>{HOST}</lie-tx-address>
      <lie-rx-port>{rx_port}</lie-rx-port>
      <lie-tx-port>{tx_port}</lie-tx-port>
      <flood-port>{flood_port}</flood-port>
    </transport>
    <outer-authentication><key-chain>{CHAIN}</key-chain></outer-authentication>
  </interface>
</rift>"""
