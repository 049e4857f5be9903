# A whole config for a new Prometheus. For one that already runs, copy the rule file and the job into its own.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - emsd.rules.yml

scrape_configs:
  # The rules and dashboards rely on this name.
  - job_name: emsd
    static_configs:
      # One target for each site: its `telemetry.listen`. The daemon adds the `site` label itself.
      - targets: ["127.0.0.1:9780"]
