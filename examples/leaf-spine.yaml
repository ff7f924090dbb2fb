# A fabric of two spines and four leaves, each leaf joined to both spines.
#
#        spine1        spine2            level 1
#   leaf1   leaf2   leaf3   leaf4        level 0
#
# Key 1 signs every link and key 1001 signs every TIE. These secrets are public: roll them over
# before the fabric carries anything that matters. Two interfaces form a link when each sends to the
# port that the other listens on.

authentication_keys:
  - {id: 1, algorithm: hmac-sha-256, secret: example-outer-secret}
  - {id: 1001, algorithm: hmac-sha-256, secret: example-origin-secret}

shards:
  - id: 0
    nodes:
      - name: spine1
        level: 1
        systemid: 1
        active_authentication_key: 1
        active_origin_authentication_key: 1001
        interfaces:
          - {name: to-leaf1, rx_lie_port: 20111, tx_lie_port: 20211, rx_tie_port: 21111}
          - {name: to-leaf2, rx_lie_port: 20112, tx_lie_port: 20221, rx_tie_port: 21112}
          - {name: to-leaf3, rx_lie_port: 20113, tx_lie_port: 20231, rx_tie_port: 21113}
          - {name: to-leaf4, rx_lie_port: 20114, tx_lie_port: 20241, rx_tie_port: 21114}

      - name: spine2
        level: 1
        systemid: 2
        active_authentication_key: 1
        active_origin_authentication_key: 1001
        interfaces:
          - {name: to-leaf1, rx_lie_port: 20121, tx_lie_port: 20212, rx_tie_port: 21121}
          - {name: to-leaf2, rx_lie_port: 20122, tx_lie_port: 20222, rx_tie_port: 21122}
          - {name: to-leaf3, rx_lie_port: 20123, tx_lie_port: 20232, rx_tie_port: 21123}
          - {name: to-leaf4, rx_lie_port: 20124, tx_lie_port: 20242, rx_tie_port: 21124}

      - name: leaf1
        level: 0
        systemid: 101
        active_authentication_key: 1
        active_origin_authentication_key: 1001
        v4prefixes: [{address: 10.0.1.0, mask: 24, metric: 1}]
        v6prefixes: [{address: "2001:db8:1::", mask: 64, metric: 1}]
        interfaces:
          - {name: to-spine1, rx_lie_port: 20211, tx_lie_port: 20111, rx_tie_port: 21211}
          - {name: to-spine2, rx_lie_port: 20212, tx_lie_port: 20121, rx_tie_port: 21212}

      - name: leaf2
        level: 0
        systemid: 102
        active_authentication_key: 1
        active_origin_authentication_key: 1001
        v4prefixes: [{address: 10.0.2.0, mask: 24, metric: 1}]
        v6prefixes: [{address: "2001:db8:2::", mask: 64, metric: 1}]
        interfaces:
          - {name: to-spine1, rx_lie_port: 20221, tx_lie_port: 20112, rx_tie_port: 21221}
          - {name: to-spine2, rx_lie_port: 20222, tx_lie_port: 20122, rx_tie_port: 21222}

      - name: leaf3
        level: 0
        systemid: 103
        active_authentication_key: 1
        active_origin_authentication_key: 1001
        v4prefixes: [{address: 10.0.3.0, mask: 24, metric: 1}]
        v6prefixes: [{address: "2001:db8:3::", mask: 64, metric: 1}]
        interfaces:
          - {name: to-spine1, rx_lie_port: 20231, tx_lie_port: 20113, rx_tie_port: 21231}
          - {name: to-spine2, rx_lie_port: 20232, tx_lie_port: 20123, rx_tie_port: 21232}

      - name: leaf4
        level: 0
        systemid: 104
        active_authentication_key: 1
        active_origin_authentication_key: 1001
        v4prefixes: [{address: 10.0.4.0, mask: 24, metric: 1}]
        v6prefixes: [{address: "2001:db8:4::", mask: 64, metric: 1}]
        interfaces:
          - {name: to-spine1, rx_lie_port: 20241, tx_lie_port: 20114, rx_tie_port: 21241}
          - {name: to-spine2, rx_lie_port: 20242, tx_lie_port: 20124, rx_tie_port: 21242}
