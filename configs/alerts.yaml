# Prometheus alert rules for a controller that is scraped as the job `slotwheel`.
groups:
  - name: slotwheel
    rules:
      - alert: SlotwheelDataLate
        expr: increase(slotwheel_late_bytes_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Data missed its deadline. `slotwheel status` names the SLAs.

      - alert: SlotwheelSlasDegraded
        expr: slotwheel_slas{state="degraded"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Some SLAs are not being kept. `slotwheel status` gives the reasons.

      - alert: SlotwheelAlarm
        # SlotwheelNodeOnBackup covers the kind that is left out.
        expr: slotwheel_alarms{kind!="on_backup"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "An alarm of the kind {{ $labels.kind }} needs an operator. The live page has it."

      - alert: SlotwheelNodeDown
        expr: slotwheel_node_down == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Neither the controller nor its neighbours hear {{ $labels.node }}."

      - alert: SlotwheelNodeCutOff
        expr: slotwheel_node_cut_off == 1 unless slotwheel_node_down == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node }} has no working way to a root."

      - alert: SlotwheelLinkDown
        # A node that is down takes its links with it, and has an alert of its own.
        expr: >
          slotwheel_link_down == 1
          unless on (job, instance, node) slotwheel_node_down == 1
          unless on (job, instance, parent)
          label_replace(slotwheel_node_down == 1, "parent", "$1", "node", "(.*)")
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The link from {{ $labels.node }} to {{ $labels.parent }} is down."

      - alert: SlotwheelLinkWeak
        expr: slotwheel_link_weak == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The link from {{ $labels.node }} to {{ $labels.parent }} stays below its rating."

      - alert: SlotwheelNodeOnBackup
        expr: slotwheel_node_on_backup == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is still on a backup, so one more failure may cut it off."

      - alert: SlotwheelSlasAtRisk
        expr: slotwheel_slas_with_warning > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some active SLAs cross an agent that is away, or a radio that cannot keep them.

      - alert: SlotwheelSlasLost
        # The count may already stand at the first scrape, where increase() sees nothing.
        expr: >
          slotwheel_slas_ended_total{cause="lost"} > 0
          unless slotwheel_slas_ended_total{cause="lost"} offset 1h
          == slotwheel_slas_ended_total{cause="lost"}
        labels: {severity: critical}
        annotations:
          summary: Agents ran SLAs that a restored or new store does not have. The log names them.

      - alert: SlotwheelControllerDown
        expr: up{job="slotwheel"} == 0 or absent(up{job="slotwheel"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A controller does not answer. If none does, agents keep their tables as they are.

      - alert: SlotwheelNoSingleLeader
        expr: sum by (job) (slotwheel_leader) != 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller leads, or two with different stores do. Their logs say why.

      - alert: SlotwheelControllerFailing
        expr: increase(slotwheel_failures_total{kind=~"store|internal|chore|solve"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The controller could not store or plan a change. Its log gives the cause.

      - alert: SlotwheelAgentsOutOfSync
        expr: slotwheel_agents_in_sync < slotwheel_agents
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some agents are away or refuse their config, so their cells cannot change.

      - alert: SlotwheelAgentsFaulty
        expr: slotwheel_agents_faulty > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some agents report a fault, such as a wrong clock. `slotwheel status` shows it.

      - alert: SlotwheelDataDropped
        expr: increase(slotwheel_dropped_bytes_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Data keeps being dropped, most often because a source sends above its SLA.

      - alert: SlotwheelReloadFailed
        expr: slotwheel_last_reload_ok == 0
        labels: {severity: warning}
        annotations:
          summary: The network file was refused. The old network runs, but a restart may fail.

      - alert: SlotwheelTlsFilesBad
        expr: slotwheel_tls_files_ok == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The certificate or revocation list cannot be used. The log says why.

      - alert: SlotwheelCertificateExpiring
        expr: >
          slotwheel_certificate_expiry_timestamp_seconds{role=~"controller|agent"} - time()
          < 21 * 86400
        labels: {severity: warning}
        annotations:
          summary: A certificate expires within three weeks. `slotwheel certs list` shows which.

      - alert: SlotwheelAuthorityExpiring
        expr: >
          slotwheel_certificate_expiry_timestamp_seconds{role=~"authority|intermediate"} - time()
          < 90 * 86400
        labels: {severity: warning}
        annotations:
          summary: An authority expires within 90 days, and with it all that it has issued.

      - alert: SlotwheelRevocationListStale
        expr: slotwheel_revocation_list_next_update_timestamp_seconds < time()
        labels: {severity: warning}
        annotations:
          summary: A revocation list is past its next update. It still counts; copy a newer one.

      - alert: SlotwheelCellNearlyFull
        expr: slotwheel_cell_load_ratio > 0.9
        for: 15m
        labels: {severity: info}
        annotations:
          summary: The cell is over 90% full, and will soon reject SLAs.
