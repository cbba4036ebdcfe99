# For one member and Alertmanager on this machine.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: shiftwatch
    static_configs:
      - targets: ["127.0.0.1:9464"]
