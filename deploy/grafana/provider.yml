apiVersion: 1
providers:
  - name: shiftwatch
    options:
      path: /var/lib/grafana/dashboards
