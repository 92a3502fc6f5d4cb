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

      - alert: DroverQuorumAtRisk
        # A cluster of one server never has any to spare.
        expr: >
          min by (cluster) (drover_raft_spare_voters) < 1
          and max by (cluster) (drover_raft_voters) > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Cluster {{ $labels.cluster }} stops if it loses another server. See `droverctl members`."

      - alert: DroverFollowerLagging
        expr: drover_raft_lag_entries > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The server at {{ $labels.instance }} does not keep up with the leader. Check its link and its disk."

      - alert: DroverAgentUnreachable
        expr: max by (cluster) (drover_unreachable_agents) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "An agent of cluster {{ $labels.cluster }} reports, but cannot be reached. `droverctl disks` has its address."

      - alert: DroverDeletesWaiting
        expr: max by (cluster) (drover_announcers_waited_for) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Deletes in cluster {{ $labels.cluster }} wait for etcd or the hook. `droverctl status` has the error."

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

      - alert: DroverMigrationIncomplete
        # Unlike the alert above, this one outlasts the start of the next migration.
        expr: >
          (max by (cluster) (drover_last_incomplete_timestamp_seconds) > 0) > time() - 6 * 3600
        labels: {severity: warning}
        annotations:
          summary: "A migration of cluster {{ $labels.cluster }} has ended incomplete. See `droverctl status`."

      - alert: DroverCertificateExpiring
        expr: drover_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within 21 days. Run `droverctl certs --renew`."
