route:
  receiver: on-call
  group_by: [alertname, job]
  group_wait: 5s
  group_interval: 1m
  routes:
    - matchers: [alertname = ShiftwatchStillChanged]
      receiver: nobody
    - matchers: [alertname = ShiftwatchManyChanges]
      group_by: [alertname, job, channel, aspect, direction]
    - matchers: [alertname = ShiftwatchChange]
      group_by: [alertname, job, key]

inhibit_rules:
  - source_matchers: [alertname = ShiftwatchManyChanges]
    target_matchers: [alertname = ShiftwatchChange]
    equal: [job, channel, aspect, direction, severity]
  - source_matchers: ['alertname =~ "Shiftwatch(Change|ManyChanges)"', severity = critical]
    target_matchers: [severity = warning]
    equal: [alertname, job, key, channel, aspect, direction]
  - source_matchers: [alertname = ShiftwatchStillChanged]
    target_matchers: ['alertname =~ "Shiftwatch(Change|ManyChanges)"']
    equal: [job, key, channel, aspect, direction]

receivers:
  # Add your email_configs, slack_configs or pagerduty_configs. Without any, alerts only show in the UI.
  # Page on severity="critical".
  - name: on-call
  - name: nobody
