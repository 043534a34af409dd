global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: sunherd
    static_configs:
      - targets: ["api:8000", "ingestion:9100", "forecast:9100", "optimiser:9100", "dispatch:9100", "vpp:9100", "training:9100", "beat:9100"]
