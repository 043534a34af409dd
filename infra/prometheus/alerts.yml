groups:
  - name: sunherd
    rules:
      - alert: SunherdServiceDown
        expr: up{job=~".*sunherd.*"} == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: A Sunherd process does not answer
          runbook: docs/runbook.md#sunherdservicedown
      - alert: SunherdDatabaseDown
        expr: (max(sunherd_database_up) or vector(0)) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No API process reaches the database
          runbook: docs/runbook.md#sunherddatabasedown
      - alert: SunherdRedisDown
        expr: (max(sunherd_redis_up) or vector(0)) == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Beat is gone, or cannot reach Redis
          runbook: docs/runbook.md#sunherdredisdown
      - alert: SunherdCycleLate
        expr: max(sunherd_cycle_age_seconds) > 4500
        for: 5m
        labels: {severity: page}
        annotations:
          summary: No cycle has finished for 75 minutes
          runbook: docs/runbook.md#sunherdcyclelate
      - alert: SunherdNeverCycled
        expr: sum(sunherd_sites) > 0 unless max(sunherd_cycle_age_seconds)
        for: 15m
        labels: {severity: page}
        annotations:
          summary: There are sites, and no cycle has finished
          runbook: docs/runbook.md#sunherdnevercycled
      - alert: SunherdCycleSlow
        expr: max(sunherd_cycle_duration_seconds) > 600
        for: 70m
        labels: {severity: ticket}
        annotations:
          summary: Cycles take over ten minutes
          runbook: docs/runbook.md#sunherdcycleslow
      - alert: SunherdQueueBacklog
        expr: max by (queue) (sunherd_queue_depth) > 500
        for: 20m
        labels: {severity: ticket}
        annotations:
          summary: A queue is not being worked off
          runbook: docs/runbook.md#sunherdqueuebacklog
      - alert: SunherdTaskFailing
        expr: sum by (task) (increase(sunherd_task_failures_total[1h])) >= 3
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: A stage or a job keeps failing
          runbook: docs/runbook.md#sunherdtaskfailing
      - alert: SunherdSitesFailing
        expr: sum by (stage) (increase(sunherd_site_failures_total[65m])) > 0
        for: 70m
        labels: {severity: ticket}
        annotations:
          summary: A stage passes over some sites in every cycle
          runbook: docs/runbook.md#sunherdsitesfailing
      - alert: SunherdManySitesInAutomatic
        expr: sum(max by (reason) (sunherd_sites{reason=~"losing_money|stale_data|doubtful_data|no_forecast|no_prices|no_plan"})) / sum(max by (reason) (sunherd_sites)) > 0.2
        for: 30m
        labels: {severity: page}
        annotations:
          summary: Over a fifth of the sites are in automatic for a fault
          runbook: docs/runbook.md#sunherdmanysitesinautomatic
      - alert: SunherdSchedulesUnanswered
        expr: sum(max by (state) (sunherd_schedules{state!="acknowledged"})) / sum(max by (state) (sunherd_schedules)) > 0.2
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: Over a fifth of the schedules are unanswered or refused
          runbook: docs/runbook.md#sunherdschedulesunanswered
      - alert: SunherdFleetStopped
        expr: max(sunherd_sites{reason="fleet_stopped"}) > 0
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: The fleet has been held in automatic for an hour
          runbook: docs/runbook.md#sunherdfleetstopped
      - alert: SunherdLosingMoney
        expr: max(sunherd_saving) < -1
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: The fleet is behind automatic over 30 days
          runbook: docs/runbook.md#sunherdlosingmoney
      - alert: SunherdWeatherOld
        expr: max(sunherd_weather_age_seconds) > 16 * 3600
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: The newest weather run is over 16 hours old
          runbook: docs/runbook.md#sunherdweatherold
      - alert: SunherdModelOld
        expr: max(sunherd_model_age_seconds) > 48 * 3600
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: The forecaster has not been fitted for two days
          runbook: docs/runbook.md#sunherdmodelold
      - alert: SunherdEventNotTracked
        expr: max(sunherd_event_tracking_age_seconds) > 180
        for: 1m
        labels: {severity: page}
        annotations:
          summary: A running event is not being tracked
          runbook: docs/runbook.md#sunherdeventnottracked
      - alert: SunherdEventShortfall
        expr: max(sunherd_event_shortfall_kwh) > 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: An event has declared a shortfall
          runbook: docs/runbook.md#sunherdeventshortfall
      - alert: SunherdApiErrors
        expr: sum(rate(sunherd_request_seconds_count{status=~"5.."}[5m])) / sum(rate(sunherd_request_seconds_count[5m])) > 0.02
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Over 2% of requests fail
          runbook: docs/runbook.md#sunherdapierrors
