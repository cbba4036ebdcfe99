# The rules work under any job's name. Give each watched topic a job of its own, to tell their feeds apart.
groups:
  - name: shiftwatch
    rules:
      # A timestamp, not increase(): a key's counter may first appear at 1, and it moves between members.
      # Only the refined event shows a return, so a key that has one to make gets a minute for it.
      - alert: ShiftwatchChange
        expr: |
          time() - max by (job, key) (shiftwatch_key_last_alarm_timestamp_seconds) < 300
          unless on (job, key) shiftwatch_key_changed == 0
          unless on (job, key) (
            shiftwatch_key_refining == 1 and shiftwatch_key_regime > 0
            and time() - shiftwatch_key_last_alarm_timestamp_seconds < 60
          )
        labels: {severity: warning}
        annotations:
          summary: "The feed {{ $labels.key }} has changed."
          description: &what >-
            {{ $own := printf "{job=%q,key=%q}" $labels.job $labels.key -}}
            {{ with print "shiftwatch_key_change_after" $own | query -}}
            The last change was in the {{ . | first | label "aspect" }} of {{ . | first | label "channel" }}
            {{- with print "shiftwatch_key_change_before" $own " > -Inf" | query -}}
            , from {{ . | first | value | printf "%.5g" }}{{ end }}
            {{- with print "shiftwatch_key_change_after" $own " > -Inf" | query }} to {{ . | first | value | printf "%.5g" }}{{ end -}}
            .{{ end }}
          # With --pages. If people reach the members by other addresses than Prometheus does, change it here.
          picture: &picture >-
            {{ with printf "shiftwatch_key_rows_total{job=%q,key=%q} and on (job, instance) shiftwatch_pages == 1" $labels.job $labels.key | query -}}
            http://{{ . | first | label "instance" }}/key?name={{ $labels.key | urlquery }}{{ end }}

      - alert: ShiftwatchReturn
        expr: |
          time() - max by (job, key) (shiftwatch_key_last_return_timestamp_seconds) < 300
          unless on (job, key) shiftwatch_key_changed == 1
        labels: {severity: info}
        annotations:
          summary: "The feed {{ $labels.key }} is back to how it was before."
          description: *what
          picture: *picture

      - alert: ShiftwatchFeedSilent
        expr: time() - max by (job) (shiftwatch_last_row_timestamp_seconds) > 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No usable row has arrived for over 10 minutes.

      - alert: ShiftwatchKeySilent
        expr: |
          time() - max by (job, key) (shiftwatch_key_last_row_timestamp_seconds > 0) > 600
          and on (job) time() - max by (job) (shiftwatch_last_row_timestamp_seconds) < 300
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "The feed {{ $labels.key }} is silent while others go on."

      - alert: ShiftwatchLagging
        expr: sum by (job) (shiftwatch_lag_records) > 100000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The service is behind its topic, so alarms come late. Add members.

      # A group or a job that was there in the last day has no member that answers; or there never was one.
      - alert: ShiftwatchDown
        expr: |
          max by (job, group) (present_over_time(shiftwatch_member[1d])) unless on (job, group) shiftwatch_member
          or on (job) (max by (job) (present_over_time(up{job=~"shiftwatch.*"}[1d])) unless on (job) up == 1)
          or on () absent(shiftwatch_keys)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No member answers, so nothing is being watched.

      - alert: ShiftwatchStalled
        expr: shiftwatch_ready == 0 or max without (partition) (shiftwatch_commit_age_seconds) > 120
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read or commit. Its log and /readyz say why."

      - alert: ShiftwatchBadRows
        expr: sum by (job, reason) (increase(shiftwatch_bad_rows_total[10m])) > 0
        labels: {severity: info}
        annotations:
          summary: "Records are going to the dead letters: {{ $labels.reason }}."

      # The count is often there by the first scrape, when increase() has nothing to compare it with.
      - alert: ShiftwatchRecordsLost
        expr: shiftwatch_lost_records_total > 0 unless shiftwatch_lost_records_total == shiftwatch_lost_records_total offset 1h
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted records before the service was done with them. Raise the topic's retention.
