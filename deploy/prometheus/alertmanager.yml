route:
  receiver: on-call
  group_by: [alertname, job]
  group_wait: 5s
  group_interval: 1m

receivers:
  # Add your email_configs, slack_configs or pagerduty_configs. Without any, alerts only show in the UI.
  - name: on-call
