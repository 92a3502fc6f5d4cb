groups:
  - name: drover
    rules:
      - alert: DroverNoLeader
        # The second half covers servers that are all down, and so report nothing.
        expr: >
          max by (cluster) (drover_raft_has_leader) == 0
          or max by (cluster) (up{job="drover-server"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Cluster {{ $labels.cluster }} has no leader, so nothing moves. Start a majority of its servers."

      - alert: DroverProcessDown
        expr: up{job=~"drover-(server|agent)"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer."

      - alert: DroverDiskOffline
        expr: max by (cluster, disk) (drover_disk_online) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} is offline. `droverctl disks` says why."

      - alert: DroverMigrationStalled
        # Any server's progress will do. Reading copies to compare them moves nothing, but is work.
        expr: >
          max by (cluster) (drover_migrations{state="running"}) > 0
          unless max by (cluster) (drover_migration_timetable_off) == 1
          unless max by (cluster) (changes(drover_migration_done_bytes[5m])) > 0
          unless max by (cluster) (changes(drover_migration_done_items[5m])) > 0
          unless sum by (cluster) (rate(drover_agent_payload_bytes_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A migration of cluster {{ $labels.cluster }} makes no progress. `droverctl status` says what it waits for."

      - alert: DroverMigrationProblems
        expr: max by (cluster) (drover_migration_problems) > 0
        labels: {severity: warning}
        annotations:
          summary: "The latest migration of cluster {{ $labels.cluster }} lists {{ $value }} problems. See `droverctl status`."

      - alert: DroverCertificateExpiring
        expr: drover_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within 21 days. Run `droverctl certs --renew`."
