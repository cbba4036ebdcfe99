# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a change lasts until its key is back, also over a restart elsewhere, and says what changed and when
    interval: 1m
    input_series:
      - {series: 'shiftwatch_pages{job="j", instance="a:9464"}', values: 1x70}
      - {series: 'shiftwatch_key_rows_total{job="j", instance="a:9464", key="a&\"b"}', values: 1x70}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="a&\"b", channel="flow", aspect="level", direction="up", age="new"}', values: _x10 2x9 stale}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="b", key="a&\"b", channel="flow", aspect="level", direction="up", age="new"}', values: _x21 1.5x38 stale}
      - {series: 'shiftwatch_key_changed{job="j", key="a&\"b"}', values: 0x9 1x9 stale 1x38 0x10}
      - {series: 'shiftwatch_key_last_return_timestamp_seconds{job="j", key="a&\"b"}', values: 0x59 3590x10}
      - {series: 'shiftwatch_key_last_change_timestamp_seconds{job="j", key="a&\"b"}', values: 0x9 570x49 3540x10}
      - {series: 'shiftwatch_key_change_before{job="j", key="a&\"b", channel="flow", aspect="level"}', values: _x10 4.25x49 9x10}
      - {series: 'shiftwatch_key_change_after{job="j", key="a&\"b", channel="flow", aspect="level"}', values: _x10 9x49 4.25x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: ShiftwatchChange}
      - eval_time: 11m
        alertname: ShiftwatchChange
        exp_alerts: &mild
          - exp_labels: {job: j, key: a&"b, channel: flow, aspect: level, direction: up, severity: warning}
            exp_annotations:
              summary: 'The feed a&"b has changed: level of flow up, severity 2.0.'
              description: The last change was at 1970-01-01 00:09:30 UTC in the level of flow, from 4.25 to 9.
              picture: http://a:9464/key?name=a%26%22b
      - {eval_time: 20m, alertname: ShiftwatchChange, exp_alerts: *mild}
      - {eval_time: 59m, alertname: ShiftwatchChange, exp_alerts: *mild}
      - {eval_time: 59m, alertname: ShiftwatchReturn}
      - {eval_time: 60m, alertname: ShiftwatchChange}
      - {eval_time: 60m, alertname: ShiftwatchStillChanged}
      - eval_time: 60m
        alertname: ShiftwatchReturn
        exp_alerts:
          - exp_labels: {job: j, key: a&"b, severity: info}
            exp_annotations:
              summary: The feed a&"b is back to how it was before.
              description: The last change was at 1970-01-01 00:59:00 UTC in the level of flow, from 9 to 4.25.
              picture: http://a:9464/key?name=a%26%22b
      - {eval_time: 66m, alertname: ShiftwatchReturn}

  - name: only a severe change that was found in time pages, and history raises nothing
    interval: 1m
    input_series:
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="severe", channel="flow", aspect="level", direction="up", age="new"}', values: 3x5}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="mild", channel="flow", aspect="level", direction="up", age="new"}', values: 2.9x5}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="unknown", channel="flow", aspect="level", direction="up", age="new"}', values: NaN NaN}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="backlog", channel="flow", aspect="level", direction="up", age="late"}', values: 9x5}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="history", channel="flow", aspect="level", direction="up", age="old"}', values: 9x5}
      - {series: 'shiftwatch_key_last_return_timestamp_seconds{job="j", key="came back long ago"}', values: 30x5}
    promql_expr_test:
      - expr: count by (key) (ALERTS{key!=""})
        eval_time: 1m
        exp_samples:
          - {labels: '{key="severe"}', value: 2}
          - {labels: '{key="mild"}', value: 1}
          - {labels: '{key="unknown"}', value: 1}
          - {labels: '{key="backlog"}', value: 1}
      - expr: count by (key) (ALERTS{alertname="ShiftwatchChange", severity="critical"})
        eval_time: 1m
        exp_samples: [{labels: '{key="severe"}', value: 1}]

  - name: an alert that ends with no return is inhibited, for as long as Prometheus repeats its end
    interval: 1m
    input_series:
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="aged", channel="flow", aspect="level", direction="up", age="new"}', values: 5x9 stale}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="aged", channel="flow", aspect="level", direction="up", age="old"}', values: _x10 5x30}
      - {series: 'shiftwatch_key_changed{job="j", key="aged"}', values: 1x40}
      - {series: 'shiftwatch_key_change_severity{job="j", instance="a", key="evicted", channel="flow", aspect="level", direction="up", age="new"}', values: 5x9 stale}
    alert_rule_test:
      - {eval_time: 9m, alertname: ShiftwatchStillChanged}
      - {eval_time: 12m, alertname: ShiftwatchChange}
      - eval_time: 10m
        alertname: ShiftwatchStillChanged
        exp_alerts: &still
          - exp_labels: {job: j, key: aged, channel: flow, aspect: level, direction: up, severity: none}
          - exp_labels: {job: j, key: evicted, channel: flow, aspect: level, direction: up, severity: none}
      - {eval_time: 28m, alertname: ShiftwatchStillChanged, exp_alerts: *still}
      - {eval_time: 35m, alertname: ShiftwatchStillChanged}

  - name: the members' crowds are one alert, which pages while it lasts once one of them is severe
    interval: 1m
    input_series:
      - {series: 'shiftwatch_keys{job="j", instance="a"}', values: 40x40}
      - {series: 'shiftwatch_keys{job="j", instance="b"}', values: 60x40}
      - {series: 'shiftwatch_pages{job="j", instance="b"}', values: 1x40}
      - {series: 'shiftwatch_changed_keys{job="j", instance="a", age="new"}', values: 30x40}
      - {series: 'shiftwatch_changed_keys{job="j", instance="a", channel="heat", aspect="level", direction="up", age="old"}', values: 30x40}
      - {series: 'shiftwatch_changed_keys{job="j", instance="a", channel="flow", aspect="level", direction="up", age="new"}', values: 6x19 stale}
      - {series: 'shiftwatch_changed_keys{job="j", instance="b", channel="flow", aspect="level", direction="up", age="new"}', values: 8x40}
      - {series: 'shiftwatch_changed_keys_severity{job="j", instance="a", channel="flow", aspect="level", direction="up", age="new"}', values: 2x4 4.5x4 stale}
      - {series: 'shiftwatch_changed_keys_start_timestamp_seconds{job="j", instance="a", channel="flow", aspect="level", direction="up", age="new"}', values: 20x19}
      - {series: 'shiftwatch_changed_keys_start_timestamp_seconds{job="j", instance="b", channel="flow", aspect="level", direction="up", age="new"}', values: 10x19}
    alert_rule_test:
      - eval_time: 3m
        alertname: ShiftwatchManyChanges
        exp_alerts:
          - exp_labels: {job: j, channel: flow, aspect: level, direction: up, severity: warning}
            exp_annotations:
              summary: "14 of 100 feeds have changed together: level of flow up."
              description: The first changed at 1970-01-01 00:00:10 UTC. The greatest severity is 2.0.
              picture: http://b/keys
      - {eval_time: 24m, alertname: ShiftwatchManyChanges}
      - {eval_time: 24m, alertname: ShiftwatchStillChanged}
    promql_expr_test:
      - expr: count(ALERTS{alertname="ShiftwatchManyChanges", alertstate="firing", severity="critical"})
        eval_time: 19m
        exp_samples: [{labels: "{}", value: 1}]

  - name: a crowd that is a day old is not resolved either
    interval: 1m
    input_series:
      - {series: 'shiftwatch_keys{job="j", instance="a"}', values: 40x40}
      - {series: 'shiftwatch_changed_keys{job="j", instance="a", channel="flow", aspect="level", direction="up", age="new"}', values: 30x9 stale}
      - {series: 'shiftwatch_changed_keys{job="j", instance="a", channel="flow", aspect="level", direction="up", age="old"}', values: _x10 30x30}
    alert_rule_test:
      - {eval_time: 14m, alertname: ShiftwatchManyChanges}
      - eval_time: 14m
        alertname: ShiftwatchStillChanged
        exp_alerts:
          - exp_labels: {job: j, channel: flow, aspect: level, direction: up, severity: none}

  - name: a spike warns for five minutes
    interval: 1m
    input_series:
      - {series: 'shiftwatch_key_last_spike_timestamp_seconds{job="j", key="pump"}', values: 0x9 590x10}
    alert_rule_test:
      - eval_time: 11m
        alertname: ShiftwatchSpike
        exp_alerts:
          - exp_labels: {job: j, key: pump, severity: warning}
            exp_annotations: {summary: The feed pump had a spike., picture: ""}
      - {eval_time: 16m, alertname: ShiftwatchSpike}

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

  - name: dropped readings alert and name their series, unless they are few or over
    interval: 1m
    input_series:
      - {series: 'shiftwatch_dropped_readings_total{job="shiftwatch", series="t/a"}', values: 500x40}
      - {series: 'shiftwatch_dropped_readings_total{job="shiftwatch", series="t/b"}', values: 1x20 60+60x20}
    alert_rule_test:
      - eval_time: 1m
        alertname: ShiftwatchReadingsDropped
        exp_alerts:
          - exp_labels: {job: shiftwatch, severity: warning}
            exp_annotations:
              summary: &dropped Readings come too late or too early for their bars. The log gives the --lateness that would keep them.
              description: Check the clock of t/a.
      - {eval_time: 15m, alertname: ShiftwatchReadingsDropped}
      - eval_time: 25m
        alertname: ShiftwatchReadingsDropped
        exp_alerts:
          - exp_labels: {job: shiftwatch, severity: warning}
            exp_annotations: {summary: *dropped, description: Check the clock of t/b.}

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
