# For the README's trial only: the real rules, with everything on this machine.
global: {scrape_interval: 5s, evaluation_interval: 5s}
rule_files: [../../deploy/prometheus/rules.yml]
alerting:
  alertmanagers:
    - static_configs: [{targets: ["127.0.0.1:19093"]}]
scrape_configs:
  - job_name: vswatch
    static_configs: [{targets: ["127.0.0.1:9464"]}]
