# For `promtool test rules`. Each case looks once when its alert must be quiet, and once when it
# must fire.
rule_files: [../../configs/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'slotwheel_late_bytes_total', values: 7x10 8x10}
    promql_expr_test:
      - expr: &DataLate count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelDataLate", alertstate="firing"})
        eval_time: 10m
      - expr: *DataLate
        eval_time: 12m
        exp_samples: [{labels: '{severity="critical"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_slas{state="degraded"}', values: 0 1 0 1x5}
    promql_expr_test:
      - expr: &SlasDegraded count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelSlasDegraded", alertstate="firing"})
        eval_time: 1m
      - expr: *SlasDegraded
        eval_time: 5m
        exp_samples: [{labels: '{severity="critical", state="degraded"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_slas_ended_total{cause="lost"}', values: 3x70}
    promql_expr_test:
      - expr: &SlasLost count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelSlasLost", alertstate="firing"})
        eval_time: 65m
      - expr: *SlasLost
        eval_time: 0m
        exp_samples: [{labels: '{severity="critical", cause="lost"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'up{job="slotwheel"}', values: 1 0 1 0x5}
    promql_expr_test:
      - expr: &ControllerDown count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelControllerDown", alertstate="firing"})
        eval_time: 1m
      - expr: *ControllerDown
        eval_time: 6m
        exp_samples: [{labels: '{severity="critical", job="slotwheel"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_failures_total{kind="refusal"}', values: 0+1x9}
      - {series: 'slotwheel_failures_total{kind="store"}', values: 0x5 1x4}
    promql_expr_test:
      - expr: &ControllerFailing count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelControllerFailing", alertstate="firing"})
        eval_time: 5m
      - expr: *ControllerFailing
        eval_time: 7m
        exp_samples: [{labels: '{severity="critical", kind="store"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_agents', values: 5x15}
      - {series: 'slotwheel_agents_in_sync', values: 5 4 4 5 4x11}
    promql_expr_test:
      - expr: &AgentsOutOfSync count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelAgentsOutOfSync", alertstate="firing"})
        eval_time: 6m
      - expr: *AgentsOutOfSync
        eval_time: 10m
        exp_samples: [{labels: '{severity="warning"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_agents_faulty', values: 0 1 1 0 1x11}
    promql_expr_test:
      - expr: &AgentsFaulty count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelAgentsFaulty", alertstate="firing"})
        eval_time: 6m
      - expr: *AgentsFaulty
        eval_time: 10m
        exp_samples: [{labels: '{severity="warning"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_dropped_bytes_total', values: 0 9x19 10+1x20}
    promql_expr_test:
      - expr: &DataDropped count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelDataDropped", alertstate="firing"})
        eval_time: 12m
      - expr: *DataDropped
        eval_time: 35m
        exp_samples: [{labels: '{severity="warning"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_last_reload_ok', values: 1 1 0}
    promql_expr_test:
      - expr: &ReloadFailed count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelReloadFailed", alertstate="firing"})
        eval_time: 1m
      - expr: *ReloadFailed
        eval_time: 2m
        exp_samples: [{labels: '{severity="warning"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_tls_files_ok', values: 1 0 1 0x5}
    promql_expr_test:
      - expr: &TlsFilesBad count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelTlsFilesBad", alertstate="firing"})
        eval_time: 1m
      - expr: *TlsFilesBad
        eval_time: 6m
        exp_samples: [{labels: '{severity="warning"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_certificate_expiry_timestamp_seconds{role="agent"}', values: 1814700x10}
    promql_expr_test:
      - expr: &CertificateExpiring count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelCertificateExpiring", alertstate="firing"})
        eval_time: 4m
      - expr: *CertificateExpiring
        eval_time: 6m
        exp_samples: [{labels: '{severity="warning", role="agent"}', value: 1}]

  - interval: 1m
    input_series:
      - series: 'slotwheel_certificate_expiry_timestamp_seconds{role="authority"}'
        values: 7776300x10
      - series: 'slotwheel_certificate_expiry_timestamp_seconds{role="intermediate"}'
        values: 100x10
      - {series: 'slotwheel_certificate_expiry_timestamp_seconds{role="agent"}', values: 7000000x10}
    promql_expr_test:
      - expr: &AuthorityExpiring count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelAuthorityExpiring", alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{severity="warning", role="intermediate"}', value: 1}]
      - expr: *AuthorityExpiring
        eval_time: 6m
        exp_samples:
          - {labels: '{severity="warning", role="authority"}', value: 1}
          - {labels: '{severity="warning", role="intermediate"}', value: 1}
      - expr: *CertificateExpiring
        eval_time: 6m

  - interval: 1m
    input_series:
      - {series: 'slotwheel_revocation_list_next_update_timestamp_seconds', values: 300x10}
    promql_expr_test:
      - expr: &RevocationListStale count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelRevocationListStale", alertstate="firing"})
        eval_time: 4m
      - expr: *RevocationListStale
        eval_time: 6m
        exp_samples: [{labels: '{severity="warning"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_cell_load_ratio{cell="ap-1"}', values: 0.95x20}
      - {series: 'slotwheel_cell_load_ratio{cell="ap-2"}', values: 0.85x20}
    promql_expr_test:
      - expr: &CellNearlyFull count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelCellNearlyFull", alertstate="firing"})
        eval_time: 10m
      - expr: *CellNearlyFull
        eval_time: 16m
        exp_samples: [{labels: '{severity="info", cell="ap-1"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_alarms{kind="network_file"}', values: _ 1 1 1}
      - {series: 'slotwheel_alarms{kind="on_backup"}', values: 1x3}
    promql_expr_test:
      - expr: &Alarm count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelAlarm", alertstate="firing"})
        eval_time: 1m
      - expr: *Alarm
        eval_time: 2m
        exp_samples: [{labels: '{severity="critical", kind="network_file"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_node_down{node="relay"}', values: 0 1 1}
      - {series: 'slotwheel_node_down{node="ap"}', values: 0 0 0}
    promql_expr_test:
      - expr: &NodeDown count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelNodeDown", alertstate="firing"})
        eval_time: 1m
      - expr: *NodeDown
        eval_time: 2m
        exp_samples: [{labels: '{severity="critical", node="relay"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_node_down{node="relay"}', values: 0 1 1}
      - {series: 'slotwheel_node_cut_off{node="relay"}', values: 0 1 1}
      - {series: 'slotwheel_node_cut_off{node="ap"}', values: 0 1 1}
    promql_expr_test:
      - expr: &NodeCutOff count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelNodeCutOff", alertstate="firing"})
        eval_time: 1m
      - expr: *NodeCutOff
        eval_time: 2m
        exp_samples: [{labels: '{severity="critical", node="ap"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_node_down{node="relay"}', values: 1x5}
      - {series: 'slotwheel_link_down{node="relay", parent="core"}', values: 1x5}
      - {series: 'slotwheel_link_down{node="ap", parent="relay"}', values: 1x5}
      - {series: 'slotwheel_link_down{node="ap", parent="west"}', values: 0 0 0 1 1}
    promql_expr_test:
      - expr: &LinkDown count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelLinkDown", alertstate="firing"})
        eval_time: 2m
      - expr: *LinkDown
        eval_time: 4m
        exp_samples: [{labels: '{severity="warning", node="ap", parent="west"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_link_weak{node="ap", parent="west"}', values: 1x10 0 1x20}
    promql_expr_test:
      - expr: &LinkWeak count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelLinkWeak", alertstate="firing"})
        eval_time: 20m
      - expr: *LinkWeak
        eval_time: 28m
        exp_samples: [{labels: '{severity="warning", node="ap", parent="west"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_node_on_backup{node="ap"}', values: 1x20}
    promql_expr_test:
      - expr: &NodeOnBackup count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelNodeOnBackup", alertstate="firing"})
        eval_time: 10m
      - expr: *NodeOnBackup
        eval_time: 16m
        exp_samples: [{labels: '{severity="warning", node="ap"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_slas_with_warning', values: 0 3 0 3x9}
    promql_expr_test:
      - expr: &SlasAtRisk count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelSlasAtRisk", alertstate="firing"})
        eval_time: 6m
      - expr: *SlasAtRisk
        eval_time: 9m
        exp_samples: [{labels: '{severity="warning"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'slotwheel_leader{job="slotwheel", instance="a"}', values: 1 1 0x6}
      - {series: 'slotwheel_leader{job="slotwheel", instance="b"}', values: 0 0 1 1 1 0x3}
    promql_expr_test:
      - expr: &NoSingleLeader count without (alertname, alertstate)
          (ALERTS{alertname="SlotwheelNoSingleLeader", alertstate="firing"})
        eval_time: 4m
      - expr: *NoSingleLeader
        eval_time: 7m
        exp_samples: [{labels: '{severity="critical", job="slotwheel"}', value: 1}]
