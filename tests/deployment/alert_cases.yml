# Each alert fires on one history of 90 minutes, and stays quiet on another.

rule_files: [../../infra/prometheus/alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="sunherd",instance="vpp"}', values: 0x90}
    alert_rule_test:
      - alertname: SunherdServiceDown
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page, job: sunherd, instance: vpp}
            exp_annotations: {summary: "A Sunherd process does not answer", runbook: "docs/runbook.md#sunherdservicedown"}
  - interval: 1m
    input_series:
      - {series: 'up{job="sunherd",instance="vpp"}', values: 1x80 0 0 0 1x7}
      - {series: 'up{job="other"}', values: 0x90}
    alert_rule_test: [{alertname: SunherdServiceDown, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_database_up', values: 0x90}
    alert_rule_test:
      - alertname: SunherdDatabaseDown
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "No API process reaches the database", runbook: "docs/runbook.md#sunherddatabasedown"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_database_up{instance="a"}', values: 0x90}
      - {series: 'sunherd_database_up{instance="b"}', values: 1x90}
    alert_rule_test: [{alertname: SunherdDatabaseDown, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_database_up', values: 1x90}
    alert_rule_test:
      - alertname: SunherdRedisDown
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "Beat is gone, or cannot reach Redis", runbook: "docs/runbook.md#sunherdredisdown"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_redis_up', values: 1x90}
    alert_rule_test: [{alertname: SunherdRedisDown, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_cycle_age_seconds', values: 0+60x90}
    alert_rule_test:
      - alertname: SunherdCycleLate
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "No cycle has finished for 75 minutes", runbook: "docs/runbook.md#sunherdcyclelate"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_cycle_age_seconds', values: 0+60x59 0+60x30}
    alert_rule_test: [{alertname: SunherdCycleLate, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_sites', values: 5x90}
    alert_rule_test:
      - alertname: SunherdNeverCycled
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "There are sites, and no cycle has finished", runbook: "docs/runbook.md#sunherdnevercycled"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_sites', values: 5x90}
      - {series: 'sunherd_cycle_age_seconds', values: 9x90}
    alert_rule_test: [{alertname: SunherdNeverCycled, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_cycle_duration_seconds', values: 700x90}
    alert_rule_test:
      - alertname: SunherdCycleSlow
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "Cycles take over ten minutes", runbook: "docs/runbook.md#sunherdcycleslow"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_cycle_duration_seconds', values: 30x29 700x60}
    alert_rule_test: [{alertname: SunherdCycleSlow, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_queue_depth{queue="vpp"}', values: 0+14x90}
    alert_rule_test:
      - alertname: SunherdQueueBacklog
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket, queue: vpp}
            exp_annotations: {summary: "A queue is not being worked off", runbook: "docs/runbook.md#sunherdqueuebacklog"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_queue_depth{queue="vpp"}', values: 3x90}
    alert_rule_test: [{alertname: SunherdQueueBacklog, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_task_failures_total{task="plan"}', values: 0+1x90}
    alert_rule_test:
      - alertname: SunherdTaskFailing
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket, task: plan}
            exp_annotations: {summary: "A stage or a job keeps failing", runbook: "docs/runbook.md#sunherdtaskfailing"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_task_failures_total{task="plan"}', values: 0x60 1x29}
    alert_rule_test: [{alertname: SunherdTaskFailing, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_site_failures_total{stage="plan"}', values: 0x4 1x59 2x25}
    alert_rule_test:
      - alertname: SunherdSitesFailing
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket, stage: plan}
            exp_annotations: {summary: "A stage passes over some sites in every cycle", runbook: "docs/runbook.md#sunherdsitesfailing"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_site_failures_total{stage="plan"}', values: 0x4 1x85}
    alert_rule_test: [{alertname: SunherdSitesFailing, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_sites{mode="planned"}', values: 70x90}
      - {series: 'sunherd_sites{mode="automatic",reason="stale_data"}', values: 30x90}
    alert_rule_test:
      - alertname: SunherdManySitesInAutomatic
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "Over a fifth of the sites are in automatic for a fault", runbook: "docs/runbook.md#sunherdmanysitesinautomatic"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_sites{mode="planned"}', values: 70x90}
      - {series: 'sunherd_sites{mode="automatic",reason="on_trial"}', values: 30x90}
    alert_rule_test: [{alertname: SunherdManySitesInAutomatic, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_schedules{state="pending"}', values: 30x90}
      - {series: 'sunherd_schedules{state="acknowledged"}', values: 70x90}
    alert_rule_test:
      - alertname: SunherdSchedulesUnanswered
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "Over a fifth of the schedules are unanswered or refused", runbook: "docs/runbook.md#sunherdschedulesunanswered"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_schedules{state="pending"}', values: 5x90}
      - {series: 'sunherd_schedules{state="acknowledged"}', values: 95x90}
    alert_rule_test: [{alertname: SunherdSchedulesUnanswered, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_sites{reason="fleet_stopped"}', values: 9x90}
    alert_rule_test:
      - alertname: SunherdFleetStopped
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "The fleet has been held in automatic for an hour", runbook: "docs/runbook.md#sunherdfleetstopped"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_sites{reason="fleet_stopped"}', values: 0x90}
    alert_rule_test: [{alertname: SunherdFleetStopped, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_saving', values: -20x90}
    alert_rule_test:
      - alertname: SunherdLosingMoney
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "The fleet is behind automatic over 30 days", runbook: "docs/runbook.md#sunherdlosingmoney"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_saving', values: 0x90}
    alert_rule_test: [{alertname: SunherdLosingMoney, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_weather_age_seconds', values: 60000x90}
    alert_rule_test:
      - alertname: SunherdWeatherOld
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "The newest weather run is over 16 hours old", runbook: "docs/runbook.md#sunherdweatherold"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_weather_age_seconds', values: 40000x90}
    alert_rule_test: [{alertname: SunherdWeatherOld, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_model_age_seconds', values: 180000x90}
    alert_rule_test:
      - alertname: SunherdModelOld
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "The forecaster has not been fitted for two days", runbook: "docs/runbook.md#sunherdmodelold"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_model_age_seconds', values: 86000x90}
    alert_rule_test: [{alertname: SunherdModelOld, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_event_tracking_age_seconds', values: 0x79 60+60x10}
    alert_rule_test:
      - alertname: SunherdEventNotTracked
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "A running event is not being tracked", runbook: "docs/runbook.md#sunherdeventnottracked"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_event_tracking_age_seconds', values: 60x90}
    alert_rule_test: [{alertname: SunherdEventNotTracked, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_event_shortfall_kwh', values: 12x90}
    alert_rule_test:
      - alertname: SunherdEventShortfall
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "An event has declared a shortfall", runbook: "docs/runbook.md#sunherdeventshortfall"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_event_shortfall_kwh', values: 0x90}
    alert_rule_test: [{alertname: SunherdEventShortfall, eval_time: 90m}]

  - interval: 1m
    input_series:
      - {series: 'sunherd_request_seconds_count{status="500"}', values: 0+10x90}
      - {series: 'sunherd_request_seconds_count{status="200"}', values: 0+90x90}
    alert_rule_test:
      - alertname: SunherdApiErrors
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: "Over 2% of requests fail", runbook: "docs/runbook.md#sunherdapierrors"}
  - interval: 1m
    input_series:
      - {series: 'sunherd_request_seconds_count{status="401"}', values: 0+10x90}
      - {series: 'sunherd_request_seconds_count{status="200"}', values: 0+90x90}
    alert_rule_test: [{alertname: SunherdApiErrors, eval_time: 90m}]
