# Alert rules for edgectl. They expect the scrape job to be named "edgectl", as in prometheus.yml.
groups:
  - name: edgectl
    rules:
      - alert: EdgectlDown
        expr: up{job="edgectl"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "edgectl on {{ $labels.instance }} does not answer; devices run by themselves."

      - alert: EdgectlNotTicking
        expr: edgectl_ticking == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "edgectl on {{ $labels.instance }} completes no ticks; see its log."

      - alert: EdgectlBrokerLost
        expr: edgectl_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "edgectl on {{ $labels.instance }} has no connection to its broker."

      - alert: EdgectlRoomOutOfBand
        expr: >
          edgectl_zone_temperature_celsius > edgectl_zone_max_celsius + 0.1
          or edgectl_zone_temperature_celsius < edgectl_zone_min_celsius - 0.1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Room {{ $labels.zone }} is at {{ $value | printf \"%.1f\" }} °C, outside its band."

      - alert: EdgectlJobsOverdue
        expr: edgectl_jobs_overdue > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Jobs past their deadlines: {{ $value }}."

      # A pause of the whole site is also a fallback, but one that an operator chose.
      - alert: EdgectlInFallback
        expr: edgectl_mode{mode="fallback"} == 1 unless on (instance) edgectl_paused{asset="site"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "edgectl on {{ $labels.instance }} is in fallback and saves nothing."

      - alert: EdgectlSignalMissing
        expr: edgectl_signal_fresh == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No fresh reading of {{ $labels.signal }}; run edgectl doctor."

      - alert: EdgectlReadingsRefused
        expr: sum by (instance, result) (rate(edgectl_messages_total{result!="accepted"}[15m])) > 0.01
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Readings keep being refused as {{ $labels.result }}; run edgectl doctor."

      - alert: EdgectlPauseForgotten
        expr: edgectl_paused == 1
        for: 24h
        labels: {severity: info}
        annotations:
          summary: "Control of {{ $labels.asset }} has been paused for a day."

      # Every alarm of the daemon's that has no rule of its own above.
      - alert: EdgectlAlarm
        expr: edgectl_alarm{kind!~"paused|signal_missing|room_out_of_band"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Alarm {{ $labels.kind }} on {{ $labels.subject }}; run edgectl status."
