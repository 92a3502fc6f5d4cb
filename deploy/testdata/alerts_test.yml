# For `promtool test rules`. Each case has a cluster that must alert, beside ones that must not.
rule_files: [../prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: leader and processes
    interval: 1m
    input_series:
      - {series: 'drover_raft_has_leader{cluster="well", instance="s1"}', values: 1x10}
      - {series: 'drover_raft_has_leader{cluster="well", instance="s2"}', values: 0x10}
      - {series: 'up{cluster="well", job="drover-server", instance="s1"}', values: 1x10}
      - {series: 'drover_raft_has_leader{cluster="split", instance="s1"}', values: 1 0x10}
      - {series: 'up{cluster="dark", job="drover-server", instance="s1"}', values: 1 0x10}
      - {series: 'up{job="other", instance="x"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: DroverNoLeader}
      - eval_time: 2m
        alertname: DroverNoLeader
        exp_alerts:
          - exp_labels: {cluster: split, severity: critical}
            exp_annotations: {summary: "Cluster split has no leader, so nothing moves. Start a majority of its servers."}
          - exp_labels: {cluster: dark, severity: critical}
            exp_annotations: {summary: "Cluster dark has no leader, so nothing moves. Start a majority of its servers."}
      - eval_time: 7m
        alertname: DroverProcessDown
        exp_alerts:
          - exp_labels: {cluster: dark, job: drover-server, instance: s1, severity: warning}
            exp_annotations: {summary: "drover-server at s1 does not answer."}

  - name: a disk stays offline while the leader changes
    interval: 1m
    input_series:
      - {series: 'drover_disk_online{cluster="c", instance="s1", disk="d1"}', values: 0 0 0 stale}
      - {series: 'drover_disk_online{cluster="c", instance="s2", disk="d1"}', values: _ _ _ 0x5}
      - {series: 'drover_disk_online{cluster="c", instance="s2", disk="d2"}', values: _ _ _ 0 1x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: DroverDiskOffline}
      - eval_time: 6m
        alertname: DroverDiskOffline
        exp_alerts:
          - exp_labels: {cluster: c, disk: d1, severity: warning}
            exp_annotations: {summary: "Disk d1 is offline. `droverctl disks` says why."}

  - name: stalled
    interval: 1m
    input_series:
      - {series: 'drover_migrations{cluster="stuck", state="running"}', values: 1x40}
      - {series: 'drover_migration_timetable_off{cluster="stuck"}', values: 0x40}
      - {series: 'drover_migration_done_bytes{cluster="stuck"}', values: 0+9x5 45x35}
      - {series: 'drover_migrations{cluster="copying", state="running"}', values: 1x40}
      - {series: 'drover_migration_done_bytes{cluster="copying"}', values: 0+9x40}
      - {series: 'drover_migrations{cluster="deleting", state="running"}', values: 1x40}
      - {series: 'drover_migration_done_items{cluster="deleting"}', values: 0+1x40}
      - {series: 'drover_migrations{cluster="comparing", state="running"}', values: 1x40}
      - {series: 'drover_agent_payload_bytes_total{cluster="comparing"}', values: 0+9x40}
      - {series: 'drover_migrations{cluster="daytime", state="running"}', values: 1x40}
      - {series: 'drover_migration_timetable_off{cluster="daytime"}', values: 1x40}
      - {series: 'drover_migrations{cluster="paused", state="running"}', values: 0x40}
      - {series: 'drover_migrations{cluster="paused", state="paused"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 20m, alertname: DroverMigrationStalled}
      - eval_time: 30m
        alertname: DroverMigrationStalled
        exp_alerts:
          - exp_labels: {cluster: stuck, severity: warning}
            exp_annotations: {summary: "A migration of cluster stuck makes no progress. `droverctl status` says what it waits for."}

  - name: problems, until the next migration
    interval: 1m
    input_series:
      - {series: 'drover_migration_problems{cluster="c", instance="s1"}', values: 0 3 0}
      - {series: 'drover_migration_problems{cluster="c", instance="s2"}', values: 0 3 0}
    alert_rule_test:
      - eval_time: 1m
        alertname: DroverMigrationProblems
        exp_alerts:
          - exp_labels: {cluster: c, severity: warning}
            exp_annotations: {summary: "The latest migration of cluster c lists 3 problems. See `droverctl status`."}
      - {eval_time: 2m, alertname: DroverMigrationProblems}

  - name: a certificate with 21 days and 5 minutes left
    interval: 1m
    input_series:
      - {series: 'drover_certificate_expiry_timestamp_seconds{instance="s1"}', values: 1814700x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: DroverCertificateExpiring}
      - eval_time: 6m
        alertname: DroverCertificateExpiring
        exp_alerts:
          - exp_labels: {instance: s1, severity: warning}
            exp_annotations: {summary: "The certificate of s1 expires within 21 days. Run `droverctl certs --renew`."}

  - name: a quorum with no server to spare, and a follower that lags
    interval: 1m
    input_series:
      - {series: 'drover_raft_voters{cluster="well"}', values: 3x10}
      - {series: 'drover_raft_spare_voters{cluster="well"}', values: 1 0 0 1x7}
      - {series: 'drover_raft_voters{cluster="single"}', values: 1x10}
      - {series: 'drover_raft_spare_voters{cluster="single"}', values: 0x10}
      - {series: 'drover_raft_voters{cluster="bare"}', values: 3x10}
      - {series: 'drover_raft_spare_voters{cluster="bare"}', values: 1 0x9}
      - {series: 'drover_raft_lag_entries{instance="s1"}', values: 0 70 30 0x7}
      - {series: 'drover_raft_lag_entries{instance="s2"}', values: 0 70x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: DroverQuorumAtRisk}
      - eval_time: 7m
        alertname: DroverQuorumAtRisk
        exp_alerts:
          - exp_labels: {cluster: bare, severity: critical}
            exp_annotations: {summary: "Cluster bare stops if it loses another server. See `droverctl members`."}
      - eval_time: 7m
        alertname: DroverFollowerLagging
        exp_alerts:
          - exp_labels: {instance: s2, severity: warning}
            exp_annotations: {summary: "The server at s2 does not keep up with the leader. Check its link and its disk."}

  - name: an agent and a hook that do not answer
    interval: 1m
    input_series:
      - {series: 'drover_unreachable_agents{cluster="well"}', values: 0 1 0x12}
      - {series: 'drover_unreachable_agents{cluster="c"}', values: 0 1x13}
      - {series: 'drover_announcers_waited_for{cluster="well"}', values: 1x5 0x8}
      - {series: 'drover_announcers_waited_for{cluster="c"}', values: 1x14}
    alert_rule_test:
      - eval_time: 4m
        alertname: DroverAgentUnreachable
        exp_alerts:
          - exp_labels: {cluster: c, severity: warning}
            exp_annotations: {summary: "An agent of cluster c reports, but cannot be reached. `droverctl disks` has its address."}
      - eval_time: 11m
        alertname: DroverDeletesWaiting
        exp_alerts:
          - exp_labels: {cluster: c, severity: warning}
            exp_annotations: {summary: "Deletes in cluster c wait for etcd or the hook. `droverctl status` has the error."}

  - name: a migration that ended incomplete, for six hours
    interval: 1m
    input_series:
      - {series: 'drover_last_incomplete_timestamp_seconds{cluster="well"}', values: 0x400}
      - {series: 'drover_last_incomplete_timestamp_seconds{cluster="c"}', values: 0 60x400}
    alert_rule_test:
      - eval_time: 5h
        alertname: DroverMigrationIncomplete
        exp_alerts:
          - exp_labels: {cluster: c, severity: warning}
            exp_annotations: {summary: "A migration of cluster c has ended incomplete. See `droverctl status`."}
      - {eval_time: 6h10m, alertname: DroverMigrationIncomplete}
