# The rules work under any job's name. Give each watched topic a job of its own, to tell their feeds apart.
# They need the routes and the inhibit_rules of alertmanager.yml.
groups:
  - name: shiftwatch
    rules:
      # Each way in which a key has changed, with its greatest severity. The rule reads itself, so that a
      # change stays until its key is seen to be back, or for 2m after its series have gone, as in a restart.
      - record: shiftwatch:change_severity
        expr: |
          max by (job, key, channel, aspect, direction, age) (
            shiftwatch_key_change_severity{age!="old"} or shiftwatch:change_severity
          )
          and on (job, key) present_over_time(shiftwatch_key_change_severity{age!="old"}[2m])
          unless on (job, key) shiftwatch_key_changed == 0

      - record: shiftwatch:keys
        expr: sum by (job) (shiftwatch_keys)

      - record: shiftwatch:changed_together
        expr: sum by (job, channel, aspect, direction) (shiftwatch_changed_keys{aspect!="", age!="old"})

      # A severe change raises both, and the critical alert inhibits the warning. They wait for longer than
      # ShiftwatchManyChanges, which may stand for them.
      - alert: ShiftwatchChange
        expr: max without (age) (shiftwatch:change_severity)
        for: 15s
        labels: {severity: warning}
        annotations: &change
          summary: >-
            The feed {{ $labels.key }} has changed: {{ $labels.aspect }} of {{ $labels.channel }}
            {{- with $labels.direction }} {{ . }}{{ end }}{{ if lt 0.0 $value }}, severity {{ printf "%.1f" $value }}{{ end }}.
          description: &what >-
            {{ $what := "" }}{{ $from := "" }}{{ $to := "" }}{{ $when := "" -}}
            {{ range printf "{__name__=~'shiftwatch_key_(change_before|change_after|last_change_timestamp_seconds)',job=%q,key=%q} > -Inf" $labels.job $labels.key | query -}}
            {{ if .Labels.aspect }}{{ $what = printf " in the %s of %s" .Labels.aspect .Labels.channel }}{{ end -}}
            {{ if match "before" .Labels.__name__ }}{{ $from = printf ", from %.5g" .Value -}}
            {{ else if match "after" .Labels.__name__ }}{{ $to = printf " to %.5g" .Value -}}
            {{ else }}{{ $when = (toTime .Value).Format "2006-01-02 15:04:05 MST" }}{{ end }}{{ end -}}
            {{ if $when }}The last change was at {{ $when }}{{ $what }}{{ $from }}{{ $to }}.{{ end }}
          # With --pages. If people reach the members by other addresses than Prometheus does, change it here.
          picture: &picture >-
            {{ with printf "shiftwatch_key_rows_total{job=%q,key=%q} and on (job, instance) shiftwatch_pages == 1" $labels.job $labels.key | query -}}
            http://{{ . | first | label "instance" }}/key?name={{ $labels.key | urlquery }}{{ end }}

      - alert: ShiftwatchChange
        expr: max without (age) (shiftwatch:change_severity{age="new"}) >= 3
        for: 15s
        labels: {severity: critical}
        annotations: *change

      # It waits for most of the keys to be counted, and outlasts the single alerts that it inhibits.
      - alert: ShiftwatchManyChanges
        expr: max_over_time(shiftwatch:changed_together[3m]) >= 10
        for: 10s
        labels: {severity: warning}
        annotations: &many
          summary: >-
            {{ $value }} of {{ range printf "max_over_time(shiftwatch:keys{job=%q}[3m])" $labels.job | query }}{{ .Value }}{{ end }}
            feeds have changed together: {{ $labels.aspect }} of {{ $labels.channel }}{{ with $labels.direction }} {{ . }}{{ end }}.
          description: >-
            {{ $own := printf "{job=%q,channel=%q,aspect=%q,direction=%q,age!='old'}" $labels.job $labels.channel $labels.aspect $labels.direction -}}
            {{ range printf "min(shiftwatch_changed_keys_start_timestamp_seconds%s)" $own | query -}}
            The first changed at {{ (toTime .Value).Format "2006-01-02 15:04:05 MST" }}.{{ end }}
            {{- range printf "max(shiftwatch_changed_keys_severity%s) > 0" $own | query }} The greatest severity is {{ printf "%.1f" .Value }}.{{ end }}
          picture: >-
            {{ with printf "topk(1, shiftwatch_changed_keys{job=%q,channel=%q,aspect=%q} and on (job, instance) shiftwatch_pages == 1)" $labels.job $labels.channel $labels.aspect | query -}}
            http://{{ . | first | label "instance" }}/keys{{ end }}

      # It pages if any of the alerts that it stands for would, and then stays as long as the warning.
      - alert: ShiftwatchManyChanges
        expr: |
          max_over_time(shiftwatch:changed_together[3m]) >= 10
          and on (job, channel, aspect, direction) (
            shiftwatch_changed_keys_severity{age="new"} >= 3
            or ALERTS{alertname="ShiftwatchManyChanges", alertstate="firing", severity="critical"}
          )
        for: 10s
        labels: {severity: critical}
        annotations: *many

      # An alert also ends when its change is a day old, or its series are gone. This one, which goes to
      # nobody, inhibits it from just before, so that Alertmanager does not call it resolved. Prometheus
      # repeats an alert's end for 15m. Left out are, in turn: the alerts that their series still bear out, a
      # key that is seen to be back, and a crowd that has thinned while its keys are still there.
      - alert: ShiftwatchStillChanged
        expr: |
          group by (job, key, channel, aspect, direction) (
            present_over_time(ALERTS{alertname=~"Shiftwatch(Change|ManyChanges)", alertstate="firing"}[20m])
          )
          unless on (job, key, channel, aspect, direction) (
            ALERTS{alertname="ShiftwatchChange", alertstate="firing"}
            and on (job, key) shiftwatch_key_change_severity{age!="old"}
            or ALERTS{alertname="ShiftwatchManyChanges", alertstate="firing"}
            and on (job, channel, aspect, direction) shiftwatch:changed_together >= 10
          )
          unless on (job, key) shiftwatch_key_changed == 0
          unless on (job, key, channel, aspect, direction) (
            group by (job, channel, aspect, direction) (present_over_time(shiftwatch:changed_together[25m]))
            and on (job) shiftwatch:keys >= 0.9 * max_over_time(shiftwatch:keys[25m])
            unless sum by (job, channel, aspect, direction) (shiftwatch_changed_keys) >= 10
          )
        labels: {severity: none}

      # Only of a key that had an alert of its own.
      - alert: ShiftwatchReturn
        expr: |
          time() - max by (job, key) (shiftwatch_key_last_return_timestamp_seconds) < 300
          and on (job, key) (
            present_over_time(shiftwatch:change_severity[10m])
            unless on (job, channel, aspect, direction) max_over_time(shiftwatch:changed_together[10m]) >= 10
          )
          unless on (job, key) shiftwatch_key_changed == 1
        labels: {severity: info}
        annotations:
          summary: "The feed {{ $labels.key }} is back to how it was before."
          description: *what
          picture: *picture

      # With --spikes.
      - alert: ShiftwatchSpike
        expr: time() - max by (job, key) (shiftwatch_key_last_spike_timestamp_seconds) < 300
        labels: {severity: warning}
        annotations:
          summary: "The feed {{ $labels.key }} had a spike."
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

      # A series' count begins with its first loss, which increase() does not see.
      - alert: ShiftwatchReadingsDropped
        expr: |
          sum by (job) (
            (shiftwatch_dropped_readings_total unless shiftwatch_dropped_readings_total offset 10m)
            or increase(shiftwatch_dropped_readings_total[10m])
          ) >= 10
        labels: {severity: warning}
        annotations:
          summary: Readings come too late or too early for their bars. The log gives the --lateness that would keep them.
          description: >-
            {{ with printf "topk(1, shiftwatch_dropped_readings_total{job=%q} unless shiftwatch_dropped_readings_total == shiftwatch_dropped_readings_total offset 10m)" $labels.job | query -}}
            Check the clock of {{ . | first | label "series" }}.{{ end }}

      # The count is often there by the first scrape, when increase() has nothing to compare it with.
      - alert: ShiftwatchRecordsLost
        expr: shiftwatch_lost_records_total > 0 unless shiftwatch_lost_records_total == shiftwatch_lost_records_total offset 1h
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted records before the service was done with them. Raise the topic's retention.
