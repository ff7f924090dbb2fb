# Alert rules for keyturn. List this file under rule_files in prometheus.yml.
# A chain with no use may serve a router by export, so only one whose keys are all named is exempt.
groups:
  - name: keyturn
    rules:
      - alert: KeyturnChainHasNoValidKey
        expr: keyturn_key_chain_valid_seconds == 0 unless keyturn_key_chain_in_use > keyturn_key_chain_follows_lifetimes
        labels: {severity: critical}
        annotations:
          summary: "Chain {{ $labels.chain }} on {{ $labels.instance }} has no key that is valid for sending."
          description: "It goes on with its last key or sends nothing, as last-key-expiry says. Run keyturn rollover."

      - alert: KeyturnChainRunsOut
        expr: 0 < keyturn_key_chain_valid_seconds < 14 * 86400 unless keyturn_key_chain_in_use > keyturn_key_chain_follows_lifetimes
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} on {{ $labels.instance }} has no valid key in {{ $value | humanizeDuration }}."
          description: "Run keyturn rollover, or close the gap in its schedule."

      - alert: KeyturnSendKeyIsOld
        expr: keyturn_key_chain_send_key_age_seconds > 180 * 86400
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} on {{ $labels.instance }} has sent one key for {{ $value | humanizeDuration }}."
          description: "Run keyturn rollover."

      - alert: KeyturnAuthenticationErrors
        expr: increase(keyturn_authentication_errors_total[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses packets on {{ $labels.interface }}: {{ $labels.cause }}."
          description: "Look the cause up in docs/troubleshooting.md."

      - alert: KeyturnUnsignedPacketsAccepted
        expr: increase(keyturn_authentication_accepted_total{fingerprint="empty-outer"}[10m]) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} accepts unsigned packets on {{ $labels.interface }}."
          description: "Bind a key chain, and take id 0 out of accept-key once the neighbor signs."

      - alert: KeyturnAdjacencyDown
        expr: keyturn_adjacency_state{state="three-way"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} is not three-way."
          description: "The interface's down-reason says why."

      - alert: KeyturnUseIsOutOfSync
        expr: keyturn_use_in_sync == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.consumer }} on {{ $labels.instance }} does not hold chain {{ $labels.chain }} as it is configured."
          description: "keyturn show uses says why."

      - alert: KeyturnUseIsDown
        expr: keyturn_use_down{consumer!="rift"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.consumer }} {{ $labels.use }} on {{ $labels.instance }} lacks a neighbor."
          description: "keyturn show uses says why."

      - alert: KeyturnAdjacencyFlaps
        expr: increase(keyturn_adjacency_flaps_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} keeps leaving three-way."

      - alert: KeyturnCommitsAreSlow
        expr: histogram_quantile(0.9, rate(keyturn_commit_duration_seconds_bucket[15m])) > 2.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Commits on {{ $labels.instance }} take {{ $value | humanizeDuration }}. Check its disk."

      - alert: KeyturnRotationIsOverdue
        expr: keyturn_rotation_overdue == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A key of chain {{ $labels.chain }} is past its max-age, or its age is not known."
          description: "keyturn rotate --dry-run says why."

      - alert: KeyturnRotationFails
        expr: keyturn_rotation_failing == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Chain {{ $labels.chain }} cannot be rolled. See the log of keyturn rotate."

      - alert: KeyturnRotationHasStalled
        expr: time() - keyturn_rotation_last_pass_timestamp_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: "keyturn rotate has not looked at chain {{ $labels.chain }} for an hour."
