global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The name resolves to every member, in compose and behind the headless Kubernetes Service.
  - job_name: shiftwatch
    dns_sd_configs:
      - {names: [shiftwatch], type: A, port: 9464, refresh_interval: 10s}
