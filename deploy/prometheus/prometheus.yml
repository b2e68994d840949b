# The host names are those of compose.yaml. On one machine, write 127.0.0.1 for each.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: vswatch
    # If vswatch has a token:
    # authorization: {credentials_file: /run/secrets/vswatch_token}
    static_configs:
      # One target a daemon, where several share a configuration by --site.
      - targets: ["vswatch:9464"]
