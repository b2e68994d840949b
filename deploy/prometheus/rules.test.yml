# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: a local alert says where, outlasts an outage, and ends when vswatch clears it
    interval: 1m
    input_series:
      - {series: 'vswatch_ground_alert{site="elm",kind="local"}', values: 0 0 1x7 stale _x59 0x5}
      - {series: 'vswatch_ground_alert{site="elm",kind="site"}', values: 0x9}
      - {series: 'vswatch_alert_change_ratio{site="elm",kind="local",key="a"}', values: _ _ -0.125x7 stale}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="a"}', values: _ _ 17x7 stale}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="a"}', values: _ _ -1x7 stale}
      - {series: 'vswatch_alert_growing{site="elm",kind="local",key="a"}', values: _ _ 0x7 stale}
      - {series: 'vswatch_alert_top_depth_meters{site="elm",kind="local",key="a"}', values: _ _ 2.5x7 stale}
      - {series: 'vswatch_alert_bottom_depth_meters{site="elm",kind="local",key="a"}', values: _ _ 6x7 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: VswatchLocalChange}
      - eval_time: 2m
        alertname: VswatchLocalChange
        exp_alerts:
          - exp_labels: &local {site: elm, kind: local, severity: critical, subject: ground}
            exp_annotations:
              summary: One stretch of ground at elm has changed against the rest.
              description: >-
                Vs has changed by -12.5% at x = 17.0 m, y = -1.0 m, 2.5 to 6.0 m deep. The evidence is on the status page.
              runbook: docs/runbook.md#vswatchlocalchange
      - eval_time: 1h
        alertname: VswatchLocalChange
        exp_alerts:
          - exp_labels: *local
            exp_annotations:
              summary: One stretch of ground at elm has changed against the rest.
              description: The evidence is on the status page.
              runbook: docs/runbook.md#vswatchlocalchange
      - {eval_time: 72m, alertname: VswatchLocalChange}
      - {eval_time: 5m, alertname: VswatchSiteChange}

  - name: an alert under the road gives the size of a cavity, its place on the map and its growth
    interval: 1m
    input_series:
      - {series: 'vswatch_ground_alert{site="elm",kind="local"}', values: 1x3}
      - {series: 'vswatch_alert_change_ratio{site="elm",kind="local",key="a"}', values: -0.4x3}
      - {series: 'vswatch_alert_cavity_meters{site="elm",kind="local",key="a"}', values: 2x3}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="a"}', values: 17x3}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="a"}', values: 4x3}
      - {series: 'vswatch_alert_latitude_degrees{site="elm",kind="local",key="a"}', values: 37.566512x3}
      - {series: 'vswatch_alert_longitude_degrees{site="elm",kind="local",key="a"}', values: 126.978031x3}
      - {series: 'vswatch_alert_growing{site="elm",kind="local",key="a"}', values: 1x3}
      - {series: 'vswatch_alert_top_depth_meters{site="elm",kind="local",key="a"}', values: 1.8x3}
      - {series: 'vswatch_alert_bottom_depth_meters{site="elm",kind="local",key="a"}', values: 4.2x3}
    alert_rule_test:
      - eval_time: 2m
        alertname: VswatchLocalChange
        exp_alerts:
          - exp_labels: *local
            exp_annotations:
              summary: One stretch of ground at elm has changed against the rest.
              description: >-
                The ground has changed as a cavity 2.0 m wide would change it, at x = 17.0 m, y = 4.0 m, 1.8 to 4.2 m deep.
                That is latitude 37.566512, longitude 126.978031. It is growing. The evidence is on the status page.
              runbook: docs/runbook.md#vswatchlocalchange

  - name: a second anomaly is announced while the first is still open
    interval: 1m
    input_series:
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="local",key="a"}', values: 10x9}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="a"}', values: 17x9}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="a"}', values: 4x9}
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="site",key="s"}', values: 5x9}
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="local",key="b"}', values: _x5 300x4}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="b"}', values: _x5 38x4}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="b"}', values: _x5 7.5x4}
    alert_rule_test:
      - {eval_time: 3m, alertname: VswatchFurtherLocalChange}
      - eval_time: 6m
        alertname: VswatchFurtherLocalChange
        exp_alerts:
          - exp_labels: {site: elm, kind: local, key: b, severity: critical, subject: ground}
            exp_annotations:
              summary: A further stretch of ground at elm has changed, at x = 38.0 m, y = 7.5 m.
              runbook: docs/runbook.md#vswatchfurtherlocalchange

  - name: a second anomaly outlasts an outage, and one that ended before it does not return
    interval: 1m
    input_series:
      - {series: 'vswatch_ground_alert{site="elm",kind="local"}', values: 1x9 stale _x59 1x5}
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="local",key="a"}', values: 10x9 stale _x59 10x5}
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="local",key="b"}', values: 300x9 stale}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="b"}', values: 38x9 stale}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="b"}', values: 7.5x9 stale}
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="local",key="c"}', values: 400x8 stale}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="c"}', values: 38x8 stale}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="c"}', values: 7.5x8 stale}
    alert_rule_test:
      - &still
        eval_time: 9m
        alertname: VswatchFurtherLocalChange
        exp_alerts:
          - exp_labels: {site: elm, kind: local, key: b, severity: critical, subject: ground}
            exp_annotations:
              summary: A further stretch of ground at elm has changed, at x = 38.0 m, y = 7.5 m.
              runbook: docs/runbook.md#vswatchfurtherlocalchange
      - {<<: *still, eval_time: 10m}
      - {<<: *still, eval_time: 69m}
      - {eval_time: 70m, alertname: VswatchFurtherLocalChange}

  - name: an alert within roadworks calls nobody until they end, and one outside calls at once
    interval: 1m
    input_series:
      - {series: 'vswatch_ground_alert{site="elm",kind="local"}', values: 0x4 1x9}
      - {series: 'vswatch_alert_held{site="elm",kind="local",key="a"}', values: 1x9 0x4}
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="local",key="a"}', values: _x10 600x4}
      - {series: 'vswatch_alert_change_ratio{site="elm",kind="local",key="a"}', values: -0.4x14}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="a"}', values: 17x14}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="a"}', values: 4x14}
      - {series: 'vswatch_alert_top_depth_meters{site="elm",kind="local",key="a"}', values: 1x14}
      - {series: 'vswatch_alert_bottom_depth_meters{site="elm",kind="local",key="a"}', values: 2x14}
      - {series: 'vswatch_alert_held{site="elm",kind="local",key="b"}', values: _x5 0x9}
      - {series: 'vswatch_alert_called_timestamp_seconds{site="elm",kind="local",key="b"}', values: _x5 300x9}
      - {series: 'vswatch_alert_change_ratio{site="elm",kind="local",key="b"}', values: _x5 -0.2x9}
      - {series: 'vswatch_alert_x_meters{site="elm",kind="local",key="b"}', values: _x5 38x9}
      - {series: 'vswatch_alert_y_meters{site="elm",kind="local",key="b"}', values: _x5 7.5x9}
      - {series: 'vswatch_alert_top_depth_meters{site="elm",kind="local",key="b"}', values: _x5 2x9}
      - {series: 'vswatch_alert_bottom_depth_meters{site="elm",kind="local",key="b"}', values: _x5 5x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: VswatchLocalChange}
      - {eval_time: 4m, alertname: VswatchFurtherLocalChange}
      - eval_time: 6m
        alertname: VswatchLocalChange
        exp_alerts:
          - exp_labels: *local
            exp_annotations:
              summary: One stretch of ground at elm has changed against the rest.
              description: >-
                Vs has changed by -20% at x = 38.0 m, y = 7.5 m, 2.0 to 5.0 m deep. The evidence is on the status page.
              runbook: docs/runbook.md#vswatchlocalchange
      - {eval_time: 9m, alertname: VswatchFurtherLocalChange}
      - eval_time: 11m
        alertname: VswatchFurtherLocalChange
        exp_alerts:
          - exp_labels: {site: elm, kind: local, key: a, severity: critical, subject: ground}
            exp_annotations:
              summary: A further stretch of ground at elm has changed, at x = 17.0 m, y = 4.0 m.
              runbook: docs/runbook.md#vswatchfurtherlocalchange

  - name: a change of the whole site is only a warning
    interval: 1m
    input_series:
      - {series: 'vswatch_ground_alert{site="elm",kind="site"}', values: 1 1 0}
    alert_rule_test:
      - eval_time: 1m
        alertname: VswatchSiteChange
        exp_alerts:
          - exp_labels: {site: elm, kind: site, severity: warning, subject: ground}
            exp_annotations:
              summary: The ground under the whole array at elm has changed. Weather can do this.
              runbook: docs/runbook.md#vswatchsitechange
      - {eval_time: 1m, alertname: VswatchLocalChange}
      - {eval_time: 2m, alertname: VswatchSiteChange}

  - name: a restart passes unremarked, and an outage does not
    interval: 1m
    input_series:
      - {series: 'up{job="vswatch",instance="cabinet:9464"}', values: 1 0 0 1 1 0x10}
    alert_rule_test:
      - {eval_time: 8m, alertname: VswatchDown}
      - eval_time: 11m
        alertname: VswatchDown
        exp_alerts:
          - exp_labels: {job: vswatch, instance: "cabinet:9464", severity: critical, subject: station}
            exp_annotations: &down
              summary: vswatch does not answer, so its sites may be unwatched.
              runbook: docs/runbook.md#vswatchdown

  - name: a missing scrape job counts as down
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x10}
    alert_rule_test:
      - eval_time: 6m
        alertname: VswatchDown
        exp_alerts:
          - exp_labels: {job: vswatch, severity: critical, subject: station}
            exp_annotations: *down

  - name: silence and a link that keeps dropping are noticed, and one reconnect is not
    interval: 1m
    input_series:
      - {series: 'vswatch_samples_total{site="elm"}', values: 0+100x10 1000x30}
      - {series: 'vswatch_samples_total{site="oak"}', values: 0+100x41}
      - {series: 'vswatch_source_connected{site="elm",source="broker"}', values: 1x9 0x8 1 0x8 1 0x12}
      - {series: 'vswatch_source_connected{site="oak",source="ring"}', values: 1x20 0 0 1x20}
    alert_rule_test:
      - {eval_time: 25m, alertname: VswatchNoData}
      - eval_time: 31m
        alertname: VswatchNoData
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: No samples from elm have been stored for 20 minutes.
              runbook: docs/runbook.md#vswatchnodata
      - eval_time: 35m
        alertname: VswatchSourceDown
        exp_alerts:
          - exp_labels: {site: elm, source: broker, severity: warning, subject: station}
            exp_annotations:
              summary: The link from elm to broker is down most of the time.
              runbook: docs/runbook.md#vswatchsourcedown

  - name: a stale site is not also called blind, and a quiet night is neither
    interval: 5m
    input_series:
      - {series: 'vswatch_results_stale{site="stopped"}', values: 1x12}
      - {series: 'vswatch_unmeasured_seconds{site="stopped"}', values: 28800x12}
      - {series: 'vswatch_results_stale{site="closed"}', values: 0x12}
      - {series: 'vswatch_unmeasured_seconds{site="closed"}', values: 28800x12}
      - {series: 'vswatch_results_stale{site="night"}', values: 0x12}
      - {series: 'vswatch_unmeasured_seconds{site="night"}', values: 14400+300x12}
    alert_rule_test:
      - {eval_time: 10m, alertname: VswatchStale}
      - eval_time: 1h
        alertname: VswatchStale
        exp_alerts:
          - exp_labels: {site: stopped, severity: critical, subject: station}
            exp_annotations:
              summary: stopped has stopped giving results, so its ground is unwatched.
              runbook: docs/runbook.md#vswatchstale
      - eval_time: 1h
        alertname: VswatchBlind
        exp_alerts:
          - exp_labels: {site: closed, severity: warning, subject: station}
            exp_annotations:
              summary: closed has data, but has not measured the ground for 8h 0m 0s.
              runbook: docs/runbook.md#vswatchblind

  - name: one faulty geophone in six is a note, and two are a warning
    interval: 5m
    input_series:
      - {series: 'vswatch_channel_ok{site="elm",channel="XX.G1..DPZ"}', values: 0x40}
      - {series: 'vswatch_channel_ok{site="elm",channel="XX.G2..DPZ"}', values: 1x29 0x10}
      - {series: 'vswatch_channel_ok{site="elm",channel="XX.G3..DPZ"}', values: 1x40}
      - {series: 'vswatch_channel_ok{site="elm",channel="XX.G4..DPZ"}', values: 1x40}
      - {series: 'vswatch_channel_ok{site="elm",channel="XX.G5..DPZ"}', values: 1x40}
      - {series: 'vswatch_channel_ok{site="elm",channel="XX.G6..DPZ"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 1h, alertname: VswatchGeophoneFaulty}
      - {eval_time: 140m, alertname: VswatchGeophonesFailing}
      - eval_time: 140m
        alertname: VswatchGeophoneFaulty
        exp_alerts:
          - exp_labels: {site: elm, channel: XX.G1..DPZ, severity: info, subject: station}
            exp_annotations:
              summary: Geophone XX.G1..DPZ at elm has been faulty for two hours.
              runbook: docs/runbook.md#vswatchgeophonefaulty
      - eval_time: 185m
        alertname: VswatchGeophonesFailing
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: 33.33% of the geophones at elm are faulty.
              runbook: docs/runbook.md#vswatchgeophonesfailing

  - name: a lasting failure and a growing queue are noticed, and a backlog that drains is not
    interval: 5m
    input_series:
      - {series: 'vswatch_processing_ok{site="elm"}', values: 0x20}
      - {series: 'vswatch_store_readable{site="elm"}', values: 0x20}
      - {series: 'vswatch_processing_ok{site="oak"}', values: 1x10 0 0 1x8}
      - {series: 'vswatch_queue_length{site="elm",queue="stacks"}', values: 0+1x20}
      - {series: 'vswatch_queue_length{site="oak",queue="stacks"}', values: 100-4x20}
    alert_rule_test:
      - eval_time: 1h
        alertname: VswatchProcessingFailing
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: elm cannot process its data, or cannot read its results.
              runbook: docs/runbook.md#vswatchprocessingfailing
      - eval_time: 90m
        alertname: VswatchFallingBehind
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: elm has 18 stacks waiting, and the queue is growing.
              runbook: docs/runbook.md#vswatchfallingbehind

  - name: a disk is announced once for all its sites, before it is full, and not if retention holds it level
    interval: 5m
    input_series:
      - {series: 'vswatch_disk_free_bytes{instance="filling",site="elm"}', values: 324-1x30}
      - {series: 'vswatch_disk_size_bytes{instance="filling",site="elm"}', values: 1000x30}
      - {series: 'vswatch_disk_free_bytes{instance="filling",site="oak"}', values: 324-1x30}
      - {series: 'vswatch_disk_size_bytes{instance="filling",site="oak"}', values: 1000x30}
      - {series: 'vswatch_disk_free_bytes{instance="level",site="ash"}', values: 200x30}
      - {series: 'vswatch_disk_size_bytes{instance="level",site="ash"}', values: 1000x30}
      - {series: 'vswatch_disk_free_bytes{instance="full",site="yew"}', values: 0x30}
      - {series: 'vswatch_disk_size_bytes{instance="full",site="yew"}', values: 1000x30}
      - {series: 'vswatch_storing{instance="full",site="yew"}', values: 0x30}
      - {series: 'vswatch_storing{instance="level",site="ash"}', values: 1x30}
    alert_rule_test:
      - eval_time: 2h
        alertname: VswatchDiskFillingUp
        exp_alerts:
          - exp_labels: {instance: filling, severity: warning, subject: station}
            exp_annotations:
              summary: The data disk has 30% free, and is nearly full or will be within three days.
              runbook: docs/runbook.md#vswatchdiskfillingup
          - exp_labels: {instance: full, severity: warning, subject: station}
            exp_annotations:
              summary: The data disk has 0% free, and is nearly full or will be within three days.
              runbook: docs/runbook.md#vswatchdiskfillingup
      - eval_time: 5m
        alertname: VswatchDiskFull
        exp_alerts:
          - exp_labels: {instance: full, site: yew, severity: critical, subject: station}
            exp_annotations:
              summary: yew cannot write to its disk, and has stopped taking data.
              runbook: docs/runbook.md#vswatchdiskfull

  - name: learning that never completes is told
    interval: 1m
    input_series:
      - {series: 'vswatch_baseline_overdue{site="elm"}', values: 0x9 1x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: VswatchStillLearning}
      - eval_time: 30m
        alertname: VswatchStillLearning
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: elm cannot complete its baseline, so it raises no ground alert.
              runbook: docs/runbook.md#vswatchstilllearning

  - name: unwatched ground is told once it has outlasted the learning of new geophones
    interval: 4m
    input_series:
      - {series: 'vswatch_watched_ratio{site="elm"}', values: 1 0.75x1000}
    alert_rule_test:
      - {eval_time: 1d, alertname: VswatchPartlyWatched}
      - eval_time: 50h
        alertname: VswatchPartlyWatched
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: Only 75% of the ground at elm is watched.
              runbook: docs/runbook.md#vswatchpartlywatched

  - name: a road that stays unwatched is told, but not a passing gap or a site that is learning
    interval: 5m
    input_series:
      - {series: 'vswatch_road_watched_ratio{site="elm"}', values: 0x100}
      - {series: 'vswatch_road_watched_ratio{site="oak"}', values: 1x50 0.6x24 1x24}
      - {series: 'vswatch_road_watched_ratio{site="ash"}', values: 0x100}
      - {series: 'vswatch_baseline_learnt_ratio{site="elm"}', values: 1x100}
      - {series: 'vswatch_baseline_learnt_ratio{site="oak"}', values: 1x100}
      - {series: 'vswatch_baseline_learnt_ratio{site="ash"}', values: 0.5x100}
      - {series: 'vswatch_results_stale{site="elm"}', values: 0x100}
      - {series: 'vswatch_results_stale{site="oak"}', values: 0x100}
      - {series: 'vswatch_results_stale{site="ash"}', values: 0x100}
    alert_rule_test:
      - {eval_time: 5h, alertname: VswatchRoadNotWatched}
      - eval_time: 370m
        alertname: VswatchRoadNotWatched
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: Only 0% of the road at elm is watched.
              runbook: docs/runbook.md#vswatchroadnotwatched

  - name: clocks in the future are told until they come back
    interval: 1m
    input_series:
      - {series: 'vswatch_clock_leap_seconds{site="elm"}', values: 0 3600x9 0x5}
    alert_rule_test:
      - {eval_time: 3m, alertname: VswatchClocksLeapt}
      - {eval_time: 13m, alertname: VswatchClocksLeapt}
      - eval_time: 8m
        alertname: VswatchClocksLeapt
        exp_alerts:
          - exp_labels: {site: elm, severity: warning, subject: station}
            exp_annotations:
              summary: The geophones' clocks at elm have leapt 1h 0m 0s into the future.
              runbook: docs/runbook.md#vswatchclocksleapt

  - name: a loss is told for a day
    interval: 4m
    input_series:
      - {series: 'vswatch_loss_timestamp_seconds{site="elm"}', values: _ 240x400}
    alert_rule_test:
      - {eval_time: 25h, alertname: VswatchHistoryLost}
      - eval_time: 1h
        alertname: VswatchHistoryLost
        exp_alerts:
          - exp_labels: {site: elm, severity: critical, subject: station}
            exp_annotations:
              summary: elm has lost its archive, its results or its baseline.
              runbook: docs/runbook.md#vswatchhistorylost

  - name: an id that the table lacks is told
    interval: 1m
    input_series:
      - {series: 'vswatch_unlisted_channel{site="elm",channel="XX.N77..DPZ"}', values: 1x130}
    alert_rule_test:
      - {eval_time: 1h, alertname: VswatchUnlistedChannel}
      - eval_time: 125m
        alertname: VswatchUnlistedChannel
        exp_alerts:
          - exp_labels: {site: elm, channel: XX.N77..DPZ, severity: info, subject: station}
            exp_annotations:
              summary: XX.N77..DPZ sends to elm, but is not in its station table.
              runbook: docs/runbook.md#vswatchunlistedchannel

  - name: a dead destination is told until its notices are delivered, and a short outage is not
    interval: 1m
    input_series:
      - {series: 'vswatch_notice_wait_seconds{site="elm",destination="CREW_URL"}', values: 0+60x30 0x5}
      - {series: 'vswatch_notice_wait_seconds{site="elm",destination="CHAT_URL"}', values: 0x14 0+60x10 0x10}
    alert_rule_test:
      - {eval_time: 18m, alertname: VswatchNoticesUndelivered}
      - {eval_time: 32m, alertname: VswatchNoticesUndelivered}
      - eval_time: 25m
        alertname: VswatchNoticesUndelivered
        exp_alerts:
          - exp_labels: {site: elm, destination: CREW_URL, severity: critical, subject: station}
            exp_annotations:
              summary: A notice from elm has waited 25m 0s for CREW_URL.
              runbook: docs/runbook.md#vswatchnoticesundelivered

  - name: notices that are set aside are told, although none waits
    interval: 1m
    input_series:
      - {series: 'vswatch_notices_set_aside{site="elm",destination="CREW_URL"}', values: 0 2x9 0x5}
    alert_rule_test:
      - {eval_time: 3m, alertname: VswatchNoticesSetAside}
      - {eval_time: 12m, alertname: VswatchNoticesSetAside}
      - eval_time: 8m
        alertname: VswatchNoticesSetAside
        exp_alerts:
          - exp_labels: {site: elm, destination: CREW_URL, severity: critical, subject: station}
            exp_annotations:
              summary: CREW_URL has refused 2 of the notices from elm.
              runbook: docs/runbook.md#vswatchnoticessetaside

  - name: a delay that keeps growing is told, and a backlog that drains is not
    interval: 1m
    input_series:
      - {series: 'vswatch_source_lag_seconds{site="elm",source="broker"}', values: 60+20x20}
      - {series: 'vswatch_source_falling_behind{site="elm",source="broker"}', values: 1x20}
      - {series: 'vswatch_source_lag_seconds{site="oak",source="ring"}', values: 3600-60x20}
      - {series: 'vswatch_source_falling_behind{site="oak",source="ring"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 8m, alertname: VswatchSourceLagging}
      - eval_time: 12m
        alertname: VswatchSourceLagging
        exp_alerts:
          - exp_labels: {site: elm, source: broker, severity: warning, subject: station}
            exp_annotations:
              summary: Data from broker reach elm 5m 0s late, and the delay is growing.
              runbook: docs/runbook.md#vswatchsourcelagging

  - name: a source's loss is told for a day, also when it was found before the first scrape
    interval: 4m
    input_series:
      - {series: 'vswatch_source_last_loss_timestamp_seconds{site="elm",source="broker"}', values: 0x400}
    alert_rule_test:
      - {eval_time: 25h, alertname: VswatchSourceLostData}
      - eval_time: 1h
        alertname: VswatchSourceLostData
        exp_alerts:
          - exp_labels: {site: elm, source: broker, severity: warning, subject: station}
            exp_annotations:
              summary: broker has lost data that elm had yet to store.
              runbook: docs/runbook.md#vswatchsourcelostdata
