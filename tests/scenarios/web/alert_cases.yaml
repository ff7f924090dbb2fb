# For `promtool test rules`: each alert fires for its case, and a healthy node raises none.
rule_files: [../../../examples/prometheus-alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'keyturn_key_chain_valid_seconds{chain="spent"}', values: 0x90}
      - {series: 'keyturn_key_chain_valid_seconds{chain="ending"}', values: 86400x90}
      - {series: 'keyturn_key_chain_valid_seconds{chain="healthy"}', values: 9000000x90}
      - {series: 'keyturn_key_chain_valid_seconds{chain="named"}', values: 0x90}
      - {series: 'keyturn_key_chain_follows_lifetimes{chain="spent"}', values: 1x90}
      - {series: 'keyturn_key_chain_follows_lifetimes{chain="ending"}', values: 1x90}
      - {series: 'keyturn_key_chain_follows_lifetimes{chain="healthy"}', values: 1x90}
      - {series: 'keyturn_key_chain_follows_lifetimes{chain="named"}', values: 0x90}
      - {series: 'keyturn_key_chain_valid_seconds{chain="exported"}', values: 0x90}
      - {series: 'keyturn_key_chain_follows_lifetimes{chain="exported"}', values: 0x90}
      - {series: 'keyturn_key_chain_in_use{chain="exported"}', values: 0x90}
      - {series: 'keyturn_key_chain_send_key_age_seconds{chain="exported"}', values: 16000000x90}
      - {series: 'keyturn_use_in_sync{chain="stale"}', values: 0x90}
      - {series: 'keyturn_use_in_sync{chain="healthy"}', values: 1x90}
      - {series: 'keyturn_use_down{chain="lonely",consumer="bird"}', values: 1x90}
      - {series: 'keyturn_key_chain_in_use{chain="named"}', values: 1x90}
      - {series: 'keyturn_key_chain_in_use{chain="healthy"}', values: 1x90}
      - {series: 'keyturn_key_chain_send_key_age_seconds{chain="named"}', values: 16000000x90}
      - {series: 'keyturn_key_chain_send_key_age_seconds{chain="healthy"}', values: 86400x90}
      - {series: 'keyturn_adjacency_state{interface="bad",state="three-way"}', values: 0x90}
      - {series: 'keyturn_adjacency_state{interface="good",state="three-way"}', values: 1x90}
      - {series: 'keyturn_adjacency_state{interface="good",state="down"}', values: 0x90}
      - {series: 'keyturn_adjacency_flaps_total{interface="bad"}', values: 0+1x90}
      - {series: 'keyturn_adjacency_flaps_total{interface="good"}', values: 7x90}
      - {series: 'keyturn_authentication_errors_total{interface="bad"}', values: 0+60x90}
      - {series: 'keyturn_authentication_errors_total{interface="good"}', values: 20x90}
      - series: 'keyturn_authentication_accepted_total{interface="bad",fingerprint="empty-outer"}'
        values: 0+60x90
      - series: 'keyturn_authentication_accepted_total{interface="good",fingerprint="non-empty-outer"}'
        values: 0+60x90
      - {series: 'keyturn_commit_duration_seconds_bucket{le="2.5"}', values: 0x90}
      - {series: 'keyturn_commit_duration_seconds_bucket{le="5.0"}', values: 0+1x90}
      - {series: 'keyturn_commit_duration_seconds_bucket{le="+Inf"}', values: 0+1x90}
      - {series: 'keyturn_rotation_overdue{chain="late"}', values: 1x90}
      - {series: 'keyturn_rotation_overdue{chain="healthy"}', values: 0x90}
      - {series: 'keyturn_rotation_failing{chain="late"}', values: 1x90}
      - {series: 'keyturn_rotation_failing{chain="healthy"}', values: 0x90}
      - {series: 'keyturn_rotation_last_pass_timestamp_seconds{chain="late"}', values: 0x90}
      - {series: 'keyturn_rotation_last_pass_timestamp_seconds{chain="healthy"}', values: 0+60x90}
    promql_expr_test:
      - expr: count by (alertname, chain, interface) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - {labels: '{alertname="KeyturnRotationIsOverdue",chain="late"}', value: 1}
          - {labels: '{alertname="KeyturnRotationFails",chain="late"}', value: 1}
          - {labels: '{alertname="KeyturnRotationHasStalled",chain="late"}', value: 1}
          - {labels: '{alertname="KeyturnChainHasNoValidKey",chain="exported"}', value: 1}
          - {labels: '{alertname="KeyturnSendKeyIsOld",chain="exported"}', value: 1}
          - {labels: '{alertname="KeyturnUseIsOutOfSync",chain="stale"}', value: 1}
          - {labels: '{alertname="KeyturnUseIsDown",chain="lonely"}', value: 1}
          - {labels: '{alertname="KeyturnChainHasNoValidKey",chain="spent"}', value: 1}
          - {labels: '{alertname="KeyturnChainRunsOut",chain="ending"}', value: 1}
          - {labels: '{alertname="KeyturnSendKeyIsOld",chain="named"}', value: 1}
          - {labels: '{alertname="KeyturnAuthenticationErrors",interface="bad"}', value: 1}
          - {labels: '{alertname="KeyturnUnsignedPacketsAccepted",interface="bad"}', value: 1}
          - {labels: '{alertname="KeyturnAdjacencyDown",interface="bad"}', value: 1}
          - {labels: '{alertname="KeyturnAdjacencyFlaps",interface="bad"}', value: 1}
          - {labels: '{alertname="KeyturnCommitsAreSlow"}', value: 1}
