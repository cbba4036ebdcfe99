# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a change alerts for five minutes, also a key's very first, and once if the key moves
    interval: 1m
    input_series:
      - series: shiftwatch_key_last_alarm_timestamp_seconds{job="shiftwatch", instance="a", key="old"}
        values: 0x19 1190x20
      - series: shiftwatch_key_last_alarm_timestamp_seconds{job="shiftwatch", instance="b", key="old"}
        values: _x21 1190x19
      - series: shiftwatch_key_last_alarm_timestamp_seconds{job="shiftwatch", instance="a", key="new"}
        values: _x30 1790x10
    alert_rule_test:
      - {eval_time: 19m, alertname: ShiftwatchChange}
      - eval_time: 22m
        alertname: ShiftwatchChange
        exp_alerts:
          - exp_labels: {job: shiftwatch, key: old, severity: warning}
            exp_annotations:
              summary: The feed old has changed.
              description: ""
              picture: ""
      - {eval_time: 26m, alertname: ShiftwatchChange}
      - eval_time: 30m
        alertname: ShiftwatchChange
        exp_alerts:
          - exp_labels: {job: shiftwatch, key: new, severity: warning}
            exp_annotations:
              summary: The feed new has changed.
              description: ""
              picture: ""

  - name: a change says what changed and links to its page; the alarm at 20m proves to be its return
    interval: 1m
    input_series:
      - {series: 'shiftwatch_pages{job="j", instance="a:9464"}', values: 1x30}
      - {series: 'shiftwatch_key_rows_total{job="j", instance="a:9464", key="a&\"b"}', values: 1x30}
      - {series: 'shiftwatch_key_last_alarm_timestamp_seconds{job="j", key="a&\"b"}', values: 0x9 590x9 1190x10}
      - {series: 'shiftwatch_key_last_return_timestamp_seconds{job="j", key="a&\"b"}', values: 0x20 1230x9}
      - {series: 'shiftwatch_key_changed{job="j", key="a&\"b"}', values: 0x9 1x10 0x9}
      - {series: 'shiftwatch_key_refining{job="j", key="a&\"b"}', values: 0x9 1 0x8 1 0x9}
      - {series: 'shiftwatch_key_regime{job="j", key="a&\"b"}', values: 0x10 1x9 0x9}
      - {series: 'shiftwatch_key_change_before{job="j", key="a&\"b", channel="flow", aspect="level"}', values: _x10 4.25x9 9x10}
      - {series: 'shiftwatch_key_change_after{job="j", key="a&\"b", channel="flow", aspect="level"}', values: _x10 9x9 4.25x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: ShiftwatchChange
        exp_alerts:
          - exp_labels: {job: j, key: a&"b, severity: warning}
            exp_annotations:
              summary: The feed a&"b has changed.
              description: The last change was in the level of flow, from 4.25 to 9.
              picture: http://a:9464/key?name=a%26%22b
      - {eval_time: 12m, alertname: ShiftwatchReturn}
      - {eval_time: 20m, alertname: ShiftwatchChange}
      - {eval_time: 22m, alertname: ShiftwatchChange}
      - eval_time: 22m
        alertname: ShiftwatchReturn
        exp_alerts:
          - exp_labels: {job: j, key: a&"b, severity: info}
            exp_annotations:
              summary: The feed a&"b is back to how it was before.
              description: The last change was in the level of flow, from 9 to 4.25.
              picture: http://a:9464/key?name=a%26%22b
      - {eval_time: 27m, alertname: ShiftwatchReturn}

  - name: one key falls silent, then the whole feed; a member without partitions does not count
    interval: 1m
    input_series:
      - series: shiftwatch_last_row_timestamp_seconds{job="shiftwatch", instance="a"}
        values: 0+60x30 1800x30
      - series: shiftwatch_last_row_timestamp_seconds{job="shiftwatch", instance="spare"}
        values: 0x60
      - series: shiftwatch_key_last_row_timestamp_seconds{job="shiftwatch", instance="a", key="pump"}
        values: 0+60x5 300x55
    alert_rule_test:
      - {eval_time: 10m, alertname: ShiftwatchKeySilent}
      - eval_time: 25m
        alertname: ShiftwatchKeySilent
        exp_alerts:
          - exp_labels: {job: shiftwatch, key: pump, severity: info}
            exp_annotations:
              summary: The feed pump is silent while others go on.
      - {eval_time: 39m, alertname: ShiftwatchFeedSilent}
      - {eval_time: 50m, alertname: ShiftwatchKeySilent}
      - eval_time: 50m
        alertname: ShiftwatchFeedSilent
        exp_alerts:
          - exp_labels: {job: shiftwatch, severity: warning}
            exp_annotations:
              summary: No usable row has arrived for over 10 minutes.

  - name: lag alerts when it lasts
    interval: 1m
    input_series:
      - series: shiftwatch_lag_records{job="shiftwatch", instance="a", partition="0"}
        values: 0 900000 900000 0x6 60000x10
      - series: shiftwatch_lag_records{job="shiftwatch", instance="b", partition="1"}
        values: 60000x20
    alert_rule_test:
      - {eval_time: 2m, alertname: ShiftwatchLagging}
      - {eval_time: 9m, alertname: ShiftwatchLagging}
      - eval_time: 16m
        alertname: ShiftwatchLagging
        exp_alerts:
          - exp_labels: {job: shiftwatch, severity: warning}
            exp_annotations:
              summary: The service is behind its topic, so alarms come late. Add members.

  - name: a job is down when its last member is, and when it vanishes while another lives
    interval: 1m
    input_series:
      - {series: 'up{job="shiftwatch-a", instance="a"}', values: 1 0x19 stale}
      - {series: 'up{job="shiftwatch-a", instance="b"}', values: 1x9 0x10 stale}
      - {series: 'up{job="shiftwatch-b", instance="c"}', values: 1x40}
      - {series: 'shiftwatch_keys{job="shiftwatch-b", instance="c"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 8m, alertname: ShiftwatchDown}
      - eval_time: 13m
        alertname: ShiftwatchDown
        exp_alerts: &job-down
          - exp_labels: {job: shiftwatch-a, severity: critical}
            exp_annotations: &down
              summary: No member answers, so nothing is being watched.
      - {eval_time: 30m, alertname: ShiftwatchDown, exp_alerts: *job-down}

  - name: pods that are found by their annotation share a job, and are told apart by their group
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods", instance="a"}', values: 1x30}
      - {series: 'shiftwatch_keys{job="kubernetes-pods", instance="a"}', values: 1x30}
      - {series: 'shiftwatch_member{job="kubernetes-pods", instance="a", group="pumps"}', values: 1x30}
      - {series: 'shiftwatch_member{job="kubernetes-pods", instance="b", group="pumps"}', values: 1x3 stale}
      - {series: 'shiftwatch_member{job="kubernetes-pods", instance="c", group="quotes"}', values: 1x15 stale}
    alert_rule_test:
      - {eval_time: 14m, alertname: ShiftwatchDown}
      - eval_time: 20m
        alertname: ShiftwatchDown
        exp_alerts:
          - exp_labels: {job: kubernetes-pods, group: quotes, severity: critical}
            exp_annotations: *down

  - name: no member was ever found
    interval: 1m
    input_series:
      - {series: 'up{job="node", instance="a"}', values: 1x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: ShiftwatchDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: *down

  - name: a member is not ready, another cannot commit, and a third is well
    interval: 1m
    input_series:
      - {series: 'shiftwatch_ready{instance="a"}', values: 0x10}
      - {series: 'shiftwatch_ready{instance="c"}', values: 0 1x9}
      - {series: 'shiftwatch_commit_age_seconds{instance="b", partition="0"}', values: 0+60x10}
      - {series: 'shiftwatch_commit_age_seconds{instance="c", partition="1"}', values: 1x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: ShiftwatchStalled
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: a cannot read or commit. Its log and /readyz say why.
          - exp_labels: {instance: b, severity: critical}
            exp_annotations:
              summary: b cannot read or commit. Its log and /readyz say why.

  - name: bad rows and lost records alert, and pass
    interval: 1m
    input_series:
      - {series: 'shiftwatch_bad_rows_total{job="shiftwatch", reason="not-json"}', values: 0x4 1x70}
      - {series: 'shiftwatch_lost_records_total{job="shiftwatch"}', values: 500x75}
    alert_rule_test:
      - eval_time: 6m
        alertname: ShiftwatchBadRows
        exp_alerts:
          - exp_labels: {job: shiftwatch, reason: not-json, severity: info}
            exp_annotations:
              summary: "Records are going to the dead letters: not-json."
      - eval_time: 1m
        alertname: ShiftwatchRecordsLost
        exp_alerts:
          - exp_labels: {job: shiftwatch, severity: critical}
            exp_annotations:
              summary: Kafka deleted records before the service was done with them. Raise the topic's retention.
      - {eval_time: 70m, alertname: ShiftwatchBadRows}
      - {eval_time: 70m, alertname: ShiftwatchRecordsLost}
