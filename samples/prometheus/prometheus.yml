# Add these to Prometheus's own config file, and copy alerts.yml beside it.
rule_files:
  - alerts.yml

scrape_configs:
  # The alerts expect this name.
  - job_name: chatauth
    scrape_interval: 15s
    # With `tls` in chatauth's config, add `scheme: https`.
    static_configs:
      # The private listener of each replica, and not their load balancer.
      - targets: ["127.0.0.1:5000"]
    # From `chatauth consumer create prometheus --groups metrics`. Leave it out where chatauth asks for no key.
    basic_auth:
      username: KEY
      password_file: chatauth.secret
