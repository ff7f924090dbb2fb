"""Roll each chain that has a key older than 30 days, with keyturn's Python API.

python with_the_api.py INVENTORY [DAYS]
"""

import sys

from keyturn.rollover import FindingKind, Fleet


def main(inventory, days="30"):
    with Fleet.from_inventory(inventory) as fleet:
        findings = fleet.audit(max_age=float(days) * 86_400).findings
        for chain in sorted({f.chain for f in findings if f.kind is FindingKind.OLD_KEY}):
            report = fleet.rollover(chain)
            if not report.ok:
                sys.exit("\n".join(report.errors))
            for key in report.keys:
                print(f"{chain}: key {key.id} has replaced key {key.replaces}.")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
