# Alerts for chatauth. After a change, run `promtool test rules alerts.test.yml`.
groups:
  - name: chatauth
    rules:
      - alert: ChatauthDown
        expr: up{job="chatauth"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot read the metrics of {{ $labels.instance }}.
          description: >-
            chatauth has stopped, or refuses Prometheus's key. It also cannot check that key while PostgreSQL is down.

      - alert: ChatauthNotScraped
        expr: absent(up{job="chatauth"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Prometheus has no target in the job "chatauth".
          description: Nothing would tell you that chatauth has stopped. Check scrape_configs.

      - alert: ChatauthStoreDown
        expr: chatauth_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The store of {{ $labels.instance }} cannot be read or written.
          description: Check PostgreSQL, or the disk of the embedded store. "chatauth doctor" names the cause.

      - alert: ChatauthDirectoryDown
        expr: max by (job, instance, directory) (chatauth_directory_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No server of the directory {{ $labels.directory }} answers {{ $labels.instance }}.
          description: Its users cannot log in. "chatauth doctor" names the cause.

      - alert: ChatauthDirectoryServerDown
        expr: chatauth_directory_up == 0 and on (job, instance, directory) chatauth_directory_up == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The server {{ $labels.url }} does not answer {{ $labels.instance }}.
          description: Logins go to the other servers of {{ $labels.directory }}. "chatauth doctor" names the cause.

      # The endpoints are the logins of Tinode, of chat clients, of Synapse and of XMPP servers.
      - alert: ChatauthLoginOutage
        expr: >-
          sum by (job, instance) (rate(chatauth_requests_total{
            endpoint=~"auth|POST .*/login|.*/check_credentials|.*/check_password", outcome=~"internal|503"}[5m]))
          / sum by (job, instance) (rate(chatauth_requests_total{
            endpoint=~"auth|POST .*/login|.*/check_credentials|.*/check_password"}[5m]))
          > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: On {{ $labels.instance }}, {{ $value | humanizePercentage }} of logins meet an outage.
          description: These are not wrong passwords. Look in the log for audit events with the outcome "unavailable".

      - alert: ChatauthChatServerRefused
        expr: >-
          sum by (job, instance) (rate(chatauth_requests_total{
            endpoint=~".*/[{]endpoint[}]|POST /|.*/check_credentials|.*/check_password", outcome=~"401|403"}[5m]))
          > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A chat server keeps calling {{ $labels.instance }} without a valid key.
          description: Nobody can log in to that server. The audit events "caller.check" give its address and the reason.

      - alert: ChatauthOverloaded
        expr: rate(chatauth_hashes_shed_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More passwords reach {{ $labels.instance }} than it can check.
          description: Some logins fail. Add cores or replicas, unless someone is guessing passwords.

      - alert: ChatauthSlowLogins
        expr: >-
          histogram_quantile(0.9,
            sum by (job, instance, le) (rate(chatauth_request_seconds_bucket{endpoint="auth"}[5m])))
          > 2.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: On {{ $labels.instance }}, a tenth of Tinode's logins take over 2.5 seconds.
          description: Look for a slow directory, or busy cores. If your directory waits for push prompts, drop this rule.

      - alert: ChatauthPasswordGuessing
        expr: sum by (job) (rate(chatauth_requests_total{endpoint="auth", outcome=~"failed|denied"}[5m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Tinode's logins are refused {{ $value | humanize }} times a second.
          description: Someone may be guessing passwords. The audit trail shows the logins and the addresses.

  # Every replica reports the same state of sync. Without sync, these rules are silent.
  - name: chatauth-sync
    rules:
      # The delay is the time between runs, so a long `interval` raises no alert.
      - alert: ChatauthSyncStale
        expr: min by (job) (time() - chatauth_sync_last_good_run_timestamp_seconds - chatauth_sync_delay_seconds) > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Sync has had no good run lately.
          description: People who have left may still be in chat. "chatauth sync status" says why.

      - alert: ChatauthSyncHeld
        expr: max by (job) (chatauth_sync_held) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Sync's guard holds {{ $value }} changes.
          description: Look at "chatauth sync status". If the changes are right, run "chatauth sync approve".

      - alert: ChatauthSyncTargetDown
        expr: max by (job, target) (chatauth_sync_target_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Sync cannot reach {{ $labels.target }}.
          description: Nobody is shut out there until it answers. "chatauth doctor" names the cause.

      - alert: ChatauthSyncProblems
        expr: max by (job) (chatauth_sync_problems) > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: Sync has listed problems for an hour.
          description: Look at "chatauth sync status".
