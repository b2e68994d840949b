# Alerts for vswatch. Each has an entry in docs/runbook.md and cases in rules.test.yml.
# The scrape job must be named "vswatch".
groups:
  # vswatch itself asks for persistence before it raises a ground alert, so these need no hold time.
  # last_over_time keeps them firing through a day's outage, which would otherwise read as "resolved".
  # An alert that roadworks hold counts neither in vswatch_ground_alert nor as called.
  - name: vswatch-ground
    rules:
      - alert: VswatchLocalChange
        expr: last_over_time(vswatch_ground_alert{kind="local"}[1d]) == 1
        labels: {severity: critical, subject: ground}
        annotations:
          summary: One stretch of ground at {{ $labels.site }} has changed against the rest.
          description: >-
            {{ range printf "vswatch_alert_change_ratio{site=%q,kind='local'} unless vswatch_alert_held == 1" $labels.site | query | sortByLabel "key" -}}
            {{ $alert := printf "{site=%q,key=%q}" .Labels.site .Labels.key -}}
            {{ with print "vswatch_alert_cavity_meters" $alert | query -}}
            The ground has changed as a cavity {{ . | first | value | printf "%.1f" }} m wide would change it,
            {{- else -}}
            Vs has changed by {{ .Value | humanizePercentage }}
            {{- end }}
            at x = {{ print "vswatch_alert_x_meters" $alert | query | first | value | printf "%.1f" }} m,
            y = {{ print "vswatch_alert_y_meters" $alert | query | first | value | printf "%.1f" }} m,
            {{ print "vswatch_alert_top_depth_meters" $alert | query | first | value | printf "%.1f" }} to
            {{ print "vswatch_alert_bottom_depth_meters" $alert | query | first | value | printf "%.1f" }} m deep.
            {{ with print "vswatch_alert_latitude_degrees" $alert | query -}}
            That is latitude {{ . | first | value | printf "%.6f" }},
            longitude {{ print "vswatch_alert_longitude_degrees" $alert | query | first | value | printf "%.6f" }}.
            {{ end -}}
            {{ if print "vswatch_alert_growing" $alert " == 1" | query }}It is growing. {{ end -}}
            {{ end }}The evidence is on the status page.
          runbook: docs/runbook.md#vswatchlocalchange

      # An alert's series also vanish when it ends, so this holds only what was firing when its site fell silent.
      - alert: VswatchFurtherLocalChange
        expr: |
          vswatch_alert_x_meters and (
            vswatch_alert_called_timestamp_seconds{kind="local"} > ignoring (key) group_left ()
              min without (key) (vswatch_alert_called_timestamp_seconds{kind="local"})
          )
          or (
            last_over_time(vswatch_alert_x_meters[1d])
            and on (site, key) ALERTS{alertname="VswatchFurtherLocalChange"}
            unless on (site) vswatch_ground_alert
          )
        labels: {severity: critical, subject: ground}
        annotations:
          summary: >-
            A further stretch of ground at {{ $labels.site }} has changed, at x = {{ $value | printf "%.1f" }} m, y =
            {{ printf "last_over_time(vswatch_alert_y_meters{site=%q,key=%q}[1d])" $labels.site $labels.key | query | first | value | printf "%.1f" }} m.
          runbook: docs/runbook.md#vswatchfurtherlocalchange

      - alert: VswatchSiteChange
        expr: last_over_time(vswatch_ground_alert{kind="site"}[1d]) == 1
        labels: {severity: warning, subject: ground}
        annotations:
          summary: The ground under the whole array at {{ $labels.site }} has changed. Weather can do this.
          runbook: docs/runbook.md#vswatchsitechange

  - name: vswatch-station
    rules:
      - alert: VswatchDown
        expr: up{job="vswatch"} == 0 or absent(up{job="vswatch"})
        for: 5m
        labels: {severity: critical, subject: station}
        annotations:
          summary: vswatch does not answer, so its sites may be unwatched.
          runbook: docs/runbook.md#vswatchdown

      - alert: VswatchNoData
        expr: rate(vswatch_samples_total[10m]) == 0
        for: 10m
        labels: {severity: warning, subject: station}
        annotations:
          summary: No samples from {{ $labels.site }} have been stored for 20 minutes.
          runbook: docs/runbook.md#vswatchnodata

      - alert: VswatchSourceDown
        expr: avg_over_time(vswatch_source_connected[15m]) < 0.5
        for: 10m
        labels: {severity: warning, subject: station}
        annotations:
          summary: The link from {{ $labels.site }} to {{ $labels.source }} is down most of the time.
          runbook: docs/runbook.md#vswatchsourcedown

      - alert: VswatchSourceLagging
        expr: vswatch_source_lag_seconds and vswatch_source_falling_behind == 1
        for: 10m
        labels: {severity: warning, subject: station}
        annotations:
          summary: >-
            Data from {{ $labels.source }} reach {{ $labels.site }} {{ $value | humanizeDuration }} late,
            and the delay is growing.
          runbook: docs/runbook.md#vswatchsourcelagging

      # A loss is often found before the first scrape after a start, so the counter would not be seen to rise.
      - alert: VswatchSourceLostData
        expr: time() - vswatch_source_last_loss_timestamp_seconds < 86400
        labels: {severity: warning, subject: station}
        annotations:
          summary: "{{ $labels.source }} has lost data that {{ $labels.site }} had yet to store."
          runbook: docs/runbook.md#vswatchsourcelostdata

      - alert: VswatchStale
        expr: vswatch_results_stale == 1
        for: 15m
        labels: {severity: critical, subject: station}
        annotations:
          summary: "{{ $labels.site }} has stopped giving results, so its ground is unwatched."
          runbook: docs/runbook.md#vswatchstale

      # Six hours outlast an empty road at night.
      - alert: VswatchBlind
        expr: vswatch_unmeasured_seconds > 6 * 3600 and vswatch_results_stale == 0
        for: 15m
        labels: {severity: warning, subject: station}
        annotations:
          summary: "{{ $labels.site }} has data, but has not measured the ground for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#vswatchblind

      - alert: VswatchStillLearning
        expr: vswatch_baseline_overdue == 1
        for: 15m
        labels: {severity: warning, subject: station}
        annotations:
          summary: "{{ $labels.site }} cannot complete its baseline, so it raises no ground alert."
          runbook: docs/runbook.md#vswatchstilllearning

      # Two days outlast the learning of new geophones, and of the ground under a closed alert.
      - alert: VswatchPartlyWatched
        expr: vswatch_watched_ratio < 1 and max_over_time(vswatch_watched_ratio[2d]) < 1
          and vswatch_watched_ratio offset 2d unless (vswatch_results_stale == 1 or vswatch_baseline_learnt_ratio < 1)
        labels: {severity: warning, subject: station}
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the ground at {{ $labels.site }} is watched.
          runbook: docs/runbook.md#vswatchpartlywatched

      # Six hours outlast a standing lorry, and the learning of the ground under a closed alert.
      - alert: VswatchRoadNotWatched
        expr: vswatch_road_watched_ratio < 1 and vswatch_baseline_learnt_ratio == 1 and vswatch_results_stale == 0
        for: 6h
        labels: {severity: warning, subject: station}
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the road at {{ $labels.site }} is watched.
          runbook: docs/runbook.md#vswatchroadnotwatched

      - alert: VswatchClocksLeapt
        expr: vswatch_clock_leap_seconds > 0
        for: 5m
        labels: {severity: warning, subject: station}
        annotations:
          summary: The geophones' clocks at {{ $labels.site }} have leapt {{ $value | humanizeDuration }} into the future.
          runbook: docs/runbook.md#vswatchclocksleapt

      - alert: VswatchHistoryLost
        expr: time() - vswatch_loss_timestamp_seconds < 86400
        labels: {severity: critical, subject: station}
        annotations:
          summary: "{{ $labels.site }} has lost its archive, its results or its baseline."
          runbook: docs/runbook.md#vswatchhistorylost

      - alert: VswatchUnlistedChannel
        expr: vswatch_unlisted_channel == 1
        for: 2h
        labels: {severity: info, subject: station}
        annotations:
          summary: "{{ $labels.channel }} sends to {{ $labels.site }}, but is not in its station table."
          runbook: docs/runbook.md#vswatchunlistedchannel

      - alert: VswatchGeophoneFaulty
        expr: vswatch_channel_ok == 0
        for: 2h
        labels: {severity: info, subject: station}
        annotations:
          summary: Geophone {{ $labels.channel }} at {{ $labels.site }} has been faulty for two hours.
          runbook: docs/runbook.md#vswatchgeophonefaulty

      - alert: VswatchGeophonesFailing
        expr: 1 - avg without (channel) (vswatch_channel_ok) > 0.2
        for: 30m
        labels: {severity: warning, subject: station}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the geophones at {{ $labels.site }} are faulty."
          runbook: docs/runbook.md#vswatchgeophonesfailing

      - alert: VswatchProcessingFailing
        expr: vswatch_processing_ok == 0 or vswatch_store_readable == 0
        for: 15m
        labels: {severity: warning, subject: station}
        annotations:
          summary: "{{ $labels.site }} cannot process its data, or cannot read its results."
          runbook: docs/runbook.md#vswatchprocessingfailing

      # The outbox tries again by itself, so a short outage of a destination needs nobody.
      - alert: VswatchNoticesUndelivered
        expr: vswatch_notice_wait_seconds > 15 * 60
        for: 5m
        labels: {severity: critical, subject: station}
        annotations:
          summary: A notice from {{ $labels.site }} has waited {{ $value | humanizeDuration }} for {{ $labels.destination }}.
          runbook: docs/runbook.md#vswatchnoticesundelivered

      - alert: VswatchNoticesSetAside
        expr: vswatch_notices_set_aside > 0
        for: 5m
        labels: {severity: critical, subject: station}
        annotations:
          summary: "{{ $labels.destination }} has refused {{ $value }} of the notices from {{ $labels.site }}."
          runbook: docs/runbook.md#vswatchnoticessetaside

      - alert: VswatchFallingBehind
        expr: sum without (queue) (vswatch_queue_length{queue=~"stacks|analyses"}) > 6
          and sum without (queue) (delta(vswatch_queue_length{queue=~"stacks|analyses"}[1h])) > 0
        for: 30m
        labels: {severity: warning, subject: station}
        annotations:
          summary: "{{ $labels.site }} has {{ $value }} stacks waiting, and the queue is growing."
          runbook: docs/runbook.md#vswatchfallingbehind

      - alert: VswatchDiskFillingUp
        expr: |
          min without (site) (vswatch_disk_free_bytes / vswatch_disk_size_bytes) < 0.05
          or (
            min without (site) (vswatch_disk_free_bytes / vswatch_disk_size_bytes) < 0.4
            and min without (site) (predict_linear(vswatch_disk_free_bytes[1d], 3 * 86400)) < 0
          )
        for: 1h
        labels: {severity: warning, subject: station}
        annotations:
          summary: The data disk has {{ $value | humanizePercentage }} free, and is nearly full or will be within three days.
          runbook: docs/runbook.md#vswatchdiskfillingup

      - alert: VswatchDiskFull
        expr: vswatch_storing == 0
        for: 2m
        labels: {severity: critical, subject: station}
        annotations:
          summary: "{{ $labels.site }} cannot write to its disk, and has stopped taking data."
          runbook: docs/runbook.md#vswatchdiskfull
