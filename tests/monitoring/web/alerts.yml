rule_files: [../../../config/prometheus-alerts.yml]
evaluation_interval: 1m
tests:
  - name: a healthy site raises nothing, and neither does a short pause
    interval: 1m
    input_series:
      - {series: 'up{job="edgectl",instance="g"}', values: 1x60}
      - {series: 'edgectl_ticking{instance="g"}', values: 1x60}
      - {series: 'edgectl_mode{instance="g",mode="fallback"}', values: 1x60}
      - {series: 'edgectl_paused{instance="g",asset="site"}', values: 1x60}
      - {series: 'edgectl_alarm{instance="g",kind="paused",subject="site"}', values: 1x60}
      - {series: 'edgectl_zone_temperature_celsius{zone="a"}', values: 24x60}
      - {series: 'edgectl_zone_max_celsius{zone="a"}', values: 24x60}
      - {series: 'edgectl_zone_min_celsius{zone="a"}', values: 20x60}
      - {series: 'edgectl_messages_total{instance="g",result="accepted"}', values: 0+60x60}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="edgectl",instance="g"}', values: 0x60}
      - {series: 'edgectl_ticking{instance="g"}', values: 0x60}
      - {series: 'edgectl_broker_connected{instance="g"}', values: 0x60}
      - {series: 'edgectl_mode{instance="g",mode="fallback"}', values: 1x60}
      - {series: 'edgectl_jobs_overdue{instance="g"}', values: 2x60}
      - {series: 'edgectl_signal_fresh{signal="meter.grid_kw"}', values: 0x60}
      - {series: 'edgectl_alarm{kind="disk_failing",subject="site"}', values: 1x60}
      - {series: 'edgectl_zone_temperature_celsius{zone="a"}', values: 24.5x60}
      - {series: 'edgectl_zone_max_celsius{zone="a"}', values: 24x60}
      - {series: 'edgectl_zone_min_celsius{zone="a"}', values: 20x60}
      - {series: 'edgectl_messages_total{instance="g",result="malformed"}', values: 0+2x60}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 60m
        exp_samples: [{labels: "{}", value: 9}]
    alert_rule_test:
      - alertname: EdgectlRoomOutOfBand
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, zone: a}
            exp_annotations: {summary: "Room a is at 24.5 °C, outside its band."}

  - name: a pause of a day is brought up
    interval: 1m
    input_series:
      - {series: 'edgectl_paused{asset="jobs"}', values: 1x1450}
    alert_rule_test:
      - alertname: EdgectlPauseForgotten
        eval_time: 1445m
        exp_alerts:
          - exp_labels: {severity: info, asset: jobs}
            exp_annotations: {summary: "Control of jobs has been paused for a day."}
