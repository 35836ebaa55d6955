# For `promtool test rules`. Each series has a value a minute, and each check lists all the alerts that fire.
rule_files: [alerts.yml]

tests:
  - name: a healthy site with wrong passwords, one failed login and hourly sync raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1x10 0 1x60}
      - {series: 'chatauth_store_up{job="chatauth", instance="a"}', values: 1x10 0 1x60}
      - {series: 'chatauth_directory_up{job="chatauth", instance="a", directory="corp", url="dc1"}', values: 1x10 0 1x60}
      - {series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="auth", outcome="ok"}', values: 0+1x70}
      - {series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="auth", outcome="failed"}', values: 0+20x70}
      - {series: 'chatauth_requests_total{job="chatauth", instance="b", endpoint="auth", outcome="internal"}', values: 0x10 1x60}
      - series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="POST /msg/client/v1/login", outcome="401"}'
        values: 0+20x70
      - {series: 'chatauth_hashes_shed_total{job="chatauth", instance="a"}', values: 0x10 7x60}
      - {series: 'chatauth_request_seconds_bucket{job="chatauth", instance="a", endpoint="auth", le="2.5"}', values: 0+20x70}
      - {series: 'chatauth_request_seconds_bucket{job="chatauth", instance="a", endpoint="auth", le="10.0"}', values: 0+21x70}
      - {series: 'chatauth_request_seconds_bucket{job="chatauth", instance="a", endpoint="auth", le="+Inf"}', values: 0+21x70}
      - {series: 'chatauth_sync_last_good_run_timestamp_seconds{job="chatauth", instance="a"}', values: 0 60x60 3660x10}
      - {series: 'chatauth_sync_delay_seconds{job="chatauth", instance="a"}', values: 3600x70}
      - {series: 'chatauth_sync_held{job="chatauth", instance="a"}', values: 0x70}
      - {series: 'chatauth_sync_problems{job="chatauth", instance="a"}', values: 0x10 1x20 0x40}
      - {series: 'chatauth_sync_target_up{job="chatauth", instance="a", target="tinode"}', values: 0 1x70}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[70m])', eval_time: 70m, exp_samples: []}

  - name: no target
    interval: 1m
    input_series:
      - {series: 'up{job="auth", instance="a"}', values: 1x15}
    promql_expr_test:
      - expr: &firing count by (alertname, instance, directory, url, target) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="ChatauthNotScraped"}', value: 1}

  - name: one replica stops, and another loses its store
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1 0x5}
      - {series: 'up{job="chatauth", instance="b"}', values: 1x6}
      - {series: 'chatauth_store_up{job="chatauth", instance="b"}', values: 1 0x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="ChatauthDown", instance="a"}', value: 1}
          - {labels: '{alertname="ChatauthStoreDown", instance="b"}', value: 1}

  - name: a directory loses one server, and later the other
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1x30}
      - {series: 'chatauth_directory_up{job="chatauth", instance="a", directory="corp", url="dc1"}', values: 0x30}
      - {series: 'chatauth_directory_up{job="chatauth", instance="a", directory="corp", url="dc2"}', values: 1x20 0x10}
      - {series: 'chatauth_directory_up{job="chatauth", instance="a", directory="lab", url="lab1"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="ChatauthDirectoryServerDown", instance="a", directory="corp", url="dc1"}', value: 1}
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="ChatauthDirectoryDown", instance="a", directory="corp"}', value: 1}

  - name: logins meet an outage, however many health checks succeed
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1x10}
      - {series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="auth", outcome="ok"}', values: 0+9x10}
      - {series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="auth", outcome="internal"}', values: 0+1x10}
      - series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="GET /healthz", outcome="200"}'
        values: 0+600x10
      - series: 'chatauth_requests_total{job="chatauth", instance="b", endpoint="GET /xmpp/check_password", outcome="503"}'
        values: 0+1x10
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="ChatauthLoginOutage", instance="a"}', value: 1}
          - {labels: '{alertname="ChatauthLoginOutage", instance="b"}', value: 1}

  - name: Tinode still has a secret that was rotated
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1x10}
      - series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="POST /{endpoint}", outcome="401"}'
        values: 0+2x10
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="ChatauthChatServerRefused", instance="a"}', value: 1}

  - name: a flood of wrong passwords
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1x20}
      - {series: 'chatauth_requests_total{job="chatauth", instance="a", endpoint="auth", outcome="failed"}', values: 0+600x20}
      - {series: 'chatauth_hashes_shed_total{job="chatauth", instance="a"}', values: 0+10x20}
      - {series: 'chatauth_request_seconds_bucket{job="chatauth", instance="a", endpoint="auth", le="2.5"}', values: 0+300x20}
      - {series: 'chatauth_request_seconds_bucket{job="chatauth", instance="a", endpoint="auth", le="10.0"}', values: 0+600x20}
      - {series: 'chatauth_request_seconds_bucket{job="chatauth", instance="a", endpoint="auth", le="+Inf"}', values: 0+600x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="ChatauthPasswordGuessing"}', value: 1}
          - {labels: '{alertname="ChatauthOverloaded", instance="a"}', value: 1}
          - {labels: '{alertname="ChatauthSlowLogins", instance="a"}', value: 1}

  - name: the guard holds a run, and two replicas raise each alert once
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1x10}
      - {series: 'chatauth_sync_last_good_run_timestamp_seconds{job="chatauth", instance="a"}', values: 0 60x10}
      - {series: 'chatauth_sync_last_good_run_timestamp_seconds{job="chatauth", instance="b"}', values: 0 60x10}
      - {series: 'chatauth_sync_delay_seconds{job="chatauth", instance="a"}', values: 30x10}
      - {series: 'chatauth_sync_delay_seconds{job="chatauth", instance="b"}', values: 30x10}
      - {series: 'chatauth_sync_held{job="chatauth", instance="a"}', values: 0 0 40x10}
      - {series: 'chatauth_sync_held{job="chatauth", instance="b"}', values: 0 0 40x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="ChatauthSyncHeld"}', value: 1}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="ChatauthSyncHeld"}', value: 1}
          - {labels: '{alertname="ChatauthSyncStale"}', value: 1}

  - name: one chat server stays away
    interval: 1m
    input_series:
      - {series: 'up{job="chatauth", instance="a"}', values: 1x65}
      - {series: 'chatauth_sync_target_up{job="chatauth", instance="a", target="tinode"}', values: 1x65}
      - {series: 'chatauth_sync_target_up{job="chatauth", instance="a", target="synapse"}', values: 0x65}
      - {series: 'chatauth_sync_problems{job="chatauth", instance="a"}', values: 1x65}
    promql_expr_test:
      - expr: *firing
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="ChatauthSyncTargetDown", target="synapse"}', value: 1}
          - {labels: '{alertname="ChatauthSyncProblems"}', value: 1}
