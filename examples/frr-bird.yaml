# FRR between two BIRDs, for `keyturn lab`.
routers:
  - {name: west, daemon: bird}
  - {name: middle, daemon: frr}
  - {name: east, daemon: bird}
links:
  - [west, middle]
  - [middle, east]
protocols: [ospfv2]
