global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tropostream # the alerts know this name
    static_configs:
      - targets: ["tropostream:9464"] # one for each shard
