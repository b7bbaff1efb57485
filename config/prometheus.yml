# Prometheus on the gateway itself, scraping a daemon that has [http] with port = 8080.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - prometheus-alerts.yml

scrape_configs:
  - job_name: edgectl
    static_configs:
      - targets: ["localhost:8080"]
