# Alerting rules for Prometheus: name this file under `rule_files`.
groups:
  - name: ledgerd
    rules:
      - alert: CertificateExpiring
        expr: ledgerd_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.certificate }} certificate of {{ $labels.instance }} expires within 14 days.
      - alert: LedgerBehind
        # An orderer goes on showing the last figures of a channel that it has left, with status 0.
        expr: >-
          max by (channel) (ledger_blockchain_height offset 2m)
          - on (channel) group_right ledger_blockchain_height > 0
          unless on (instance, channel) participation_status == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} lacks blocks of {{ $labels.channel }} that are 2 minutes old.'
      - alert: NoRaftLeader
        expr: >-
          sum by (channel)
          (consensus_etcdraft_is_leader unless on (instance, channel) participation_status == 0) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: None of the scraped orderers leads {{ $labels.channel }}.
      - alert: OrdererChannelFailed
        expr: participation_status == 3
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.channel }} has stopped on {{ $labels.instance }}; its /healthz says why.'
      - alert: PeerChannelStopped
        expr: ledgerd_channel_stopped == 1
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.channel }} has stopped on {{ $labels.instance }}; its /healthz says why.'
      - alert: DamagedBlock
        expr: rate(ledgerd_damaged_block_reads_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: A block of {{ $labels.channel }} is damaged on {{ $labels.instance }}; its log names it.
      - alert: MainThreadSaturated
        expr: rate(ledgerd_event_loop_busy_seconds_total[5m]) > 0.9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is at the limit of its main thread.'
